//! What each operator does with NaNs, and the code that makes one canonical.

use wasm_encoder::InstructionSink;
use wasmparser::Operator;

const F32_NAN: u32 = 0x7fc0_0000;
const F64_NAN: u64 = 0x7ff8_0000_0000_0000;

/// How an operator reads or makes floats.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    F32,
    F64,
    F32x4,
    F64x2,
}

/// The shape in which an operator reads its operands, if it treats all NaNs alike, and the shape of
/// its result, if the CPU chooses the NaNs in that. Signs, lanes, `pmin` and `pmax` only move bits.
#[rustfmt::skip]
pub(super) fn shapes(operator: &Operator<'_>) -> (Option<Shape>, Option<Shape>) {
    use Operator::*;
    use Shape::*;
    let (reads, makes) = match operator {
        F32Add | F32Sub | F32Mul | F32Div | F32Min | F32Max | F32Sqrt
        | F32Ceil | F32Floor | F32Trunc | F32Nearest => (F32, Some(F32)),
        F64Add | F64Sub | F64Mul | F64Div | F64Min | F64Max | F64Sqrt
        | F64Ceil | F64Floor | F64Trunc | F64Nearest => (F64, Some(F64)),
        F32x4Add | F32x4Sub | F32x4Mul | F32x4Div | F32x4Min | F32x4Max | F32x4Sqrt
        | F32x4Ceil | F32x4Floor | F32x4Trunc | F32x4Nearest
        | F32x4RelaxedMin | F32x4RelaxedMax | F32x4RelaxedMadd | F32x4RelaxedNmadd => (F32x4, Some(F32x4)),
        F64x2Add | F64x2Sub | F64x2Mul | F64x2Div | F64x2Min | F64x2Max | F64x2Sqrt
        | F64x2Ceil | F64x2Floor | F64x2Trunc | F64x2Nearest
        | F64x2RelaxedMin | F64x2RelaxedMax | F64x2RelaxedMadd | F64x2RelaxedNmadd => (F64x2, Some(F64x2)),
        F64PromoteF32 => (F32, Some(F64)),
        F32DemoteF64 => (F64, Some(F32)),
        F64x2PromoteLowF32x4 => (F32x4, Some(F64x2)),
        F32x4DemoteF64x2Zero => (F64x2, Some(F32x4)),
        F32Eq | F32Ne | F32Lt | F32Gt | F32Le | F32Ge
        | I32TruncF32S | I32TruncF32U | I64TruncF32S | I64TruncF32U
        | I32TruncSatF32S | I32TruncSatF32U | I64TruncSatF32S | I64TruncSatF32U => (F32, None),
        F64Eq | F64Ne | F64Lt | F64Gt | F64Le | F64Ge
        | I32TruncF64S | I32TruncF64U | I64TruncF64S | I64TruncF64U
        | I32TruncSatF64S | I32TruncSatF64U | I64TruncSatF64S | I64TruncSatF64U => (F64, None),
        F32x4Eq | F32x4Ne | F32x4Lt | F32x4Gt | F32x4Le | F32x4Ge => (F32x4, None),
        F64x2Eq | F64x2Ne | F64x2Lt | F64x2Gt | F64x2Le | F64x2Ge => (F64x2, None),
        _ => return (None, None),
    };
    (Some(reads), makes)
}

impl Shape {
    pub(super) fn is_vector(self) -> bool {
        matches!(self, Self::F32x4 | Self::F64x2)
    }

    /// Leaves whether `local` is free of NaNs. On x86, `>=` takes one branch where `==` takes two.
    pub(super) fn is_ordinary(self, code: &mut InstructionSink<'_>, local: u32) {
        code.local_get(local).local_get(local);
        match self {
            Self::F32 => code.f32_ge(),
            Self::F64 => code.f64_ge(),
            Self::F32x4 => code.f32x4_ne().i32x4_bitmask().i32_eqz(),
            Self::F64x2 => code.f64x2_ne().i64x2_bitmask().i32_eqz(),
        };
    }

    /// Leaves the value of `local`, which is not ordinary, with canonical NaNs.
    pub(super) fn mended(self, code: &mut InstructionSink<'_>, local: u32) {
        if self.is_vector() { self.canonical(code, local) } else { self.nan(code) }
    }

    /// Leaves the value of `local` with canonical NaNs.
    pub(super) fn canonical(self, code: &mut InstructionSink<'_>, local: u32) {
        self.nan(code.local_get(local));
        code.local_get(local).local_get(local);
        match self {
            Self::F32 => code.f32_ge().select(),
            Self::F64 => code.f64_ge().select(),
            Self::F32x4 => code.f32x4_eq().v128_bitselect(),
            Self::F64x2 => code.f64x2_eq().v128_bitselect(),
        };
    }

    fn nan(self, code: &mut InstructionSink<'_>) {
        let lanes = |nan: u128, bits| (0..128).step_by(bits).map(|at| nan << at).sum::<u128>();
        match self {
            Self::F32 => code.f32_const(f32::from_bits(F32_NAN).into()),
            Self::F64 => code.f64_const(f64::from_bits(F64_NAN).into()),
            Self::F32x4 => code.v128_const(lanes(F32_NAN.into(), 32).cast_signed()),
            Self::F64x2 => code.v128_const(lanes(F64_NAN.into(), 64).cast_signed()),
        };
    }
}
