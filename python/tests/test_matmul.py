"""`proctor.matmul` against NumPy's `@`."""

import os
import subprocess
import sys

import numpy as np
import pytest

import proctor

SEED = int(os.environ.get("PROCTOR_SEED", "17"))


@pytest.fixture
def rng():
    print(f"PROCTOR_SEED={SEED}")
    return np.random.default_rng(SEED)


def assert_as_numpy(a, b, **options):
    ours, theirs = proctor.matmul(a, b, **options), np.matmul(a, b)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    np.testing.assert_array_equal(ours, theirs)


def test_a_product_among_liars_passes_its_audit(rng, tmp_path):
    a, b, events = rng.standard_normal((60, 70)), rng.standard_normal((70, 50)), []
    liars = {"byzantine": 0.5, "strategy": "corrupt", "parts": 4}
    product = proctor.matmul(a, b, dir=tmp_path, on_event=events.append, **liars)
    np.testing.assert_allclose(product, a @ b, rtol=0, atol=1e-10)
    assert product.flags.writeable
    assert proctor.audit(tmp_path, head=events[-1]["report"]["head"])["jobs"] >= 1


@pytest.mark.parametrize(
    "pair",
    ["? ?", "i1 i1", "u1 i1", "u2 ?", "u8 u8", "u8 i8", "f2 f2", "f4 i2", "f4 i4", ">i4 >f8"],
)
def test_dtypes(pair, rng, node):
    # Sums of these overflow the small integers, and are exact in every float.
    most = 10 if "f2" in pair else 100
    a, b = (rng.integers(0, most, (5, 5)).astype(dtype) for dtype in pair.split())
    a[0] = 0
    assert_as_numpy(a, b, node=node)


@pytest.mark.parametrize(
    "shapes",
    [
        ((4,), (4,)),
        ((4,), (4, 3)),
        ((3, 4), (4,)),
        ((1, 4), (4, 1)),
        ((0, 4), (4, 3)),
        ((3, 0), (0, 2)),
        ((0,), (0,)),
    ],
    ids=str,
)
def test_shapes(shapes, rng):
    assert_as_numpy(*(rng.integers(-9, 9, shape, np.int32) for shape in shapes), workers=1)


def test_views_fortran_order_and_lists(rng, node):
    whole = rng.integers(-9, 9, (8, 12))
    assert_as_numpy(whole[::-2, ::3], np.asfortranarray(whole[:4]), node=node)
    assert_as_numpy(np.broadcast_to(whole[0, :2], (3, 2)), [[1, 2], [3, 4]], node=node)


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        (np.ones((2, 2), complex), "a holds complex128"),
        (np.array([[{}, {}]]), "a holds object"),
        ({"no": "array"}, "a is a dict"),
        ([[1, 2], [3]], "a is not an array"),
        (np.ma.masked_equal([[1, 2]], 2), "masked"),
        (np.ones((2, 2, 2)), "^a: "),
        (3, "^a: "),
        ([[1, np.nan]], "^a: .*NaN"),
        (np.ones((2, 3)), "2.*3"),
        ([[2**62, 2**62]], "overflow"),
        (np.array([[2**63, 0]], np.uint64), "^a: "),
    ],
)
def test_refusals(a, cause):
    with pytest.raises(proctor.InputError, match=cause) as raised:
        proctor.matmul(a, np.ones((2, 2), np.uint8))
    assert "/" not in str(raised.value)


@pytest.mark.skipif(np.dtype(np.longdouble).itemsize == 8, reason="long doubles are doubles here")
def test_long_doubles_are_not_rounded_in_silence():
    with pytest.raises(proctor.InputError, match="up to 64 bits"):
        proctor.matmul(np.ones(2, np.longdouble), np.ones(2))


def test_numpy_is_optional():
    script = "import sys; sys.modules['numpy'] = None; import proctor; proctor.matmul([1], [1])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert done.stderr.endswith(b"ImportError: proctor.matmul needs NumPy\n")
