//! Each way to cheat on an output, tried on every edge of both shapes.

use super::*;
use crate::sort::record::{Record, records};

type Records = Vec<Vec<u8>>;

fn split(blob: &[u8]) -> Records {
    records(blob).map(|record| record.bytes.to_vec()).collect()
}

/// Lines of one length, so that a lie can keep an output's size.
fn jobs() -> [Job; 2] {
    [0, 3].map(|relays| Job::run(request(&random_lines(2_000), &[]), &layout(4, relays)))
}

/// Tells `lie` at the start, the middle and the end of every output.
fn assert_rejected_everywhere(lie: impl Fn(&mut Records, usize)) {
    for job in jobs() {
        for (&slot, output) in &job.outputs {
            let honest = split(output);
            for index in [0, honest.len() / 2, honest.len() - 2] {
                let mut forged = honest.clone();
                lie(&mut forged, index);
                assert!(!job.accepts(slot, &forged.concat()), "{slot:?}, record {index}");
            }
        }
    }
}

/// Changes the two outputs of every task that has two, and expects both readers to notice.
fn assert_both_readers_reject(lie: impl Fn(&mut Records, &mut Records)) {
    for job in jobs() {
        for &Slot { step, .. } in job.outputs.keys().filter(|slot| slot.port == 1) {
            for ports in [[0, 1], [1, 0]] {
                let slots = ports.map(|port| Slot { step, port });
                let [mut first, mut second] = slots.map(|slot| split(&job.outputs[&slot]));
                lie(&mut first, &mut second);
                let forged = [first, second].map(|records| in_order(&job, records));
                // The contract's own check cannot see these lies.
                assert_eq!(size_bytes(&forged), size_bytes(&job.inputs(step)));
                for (slot, output) in slots.into_iter().zip(forged) {
                    assert!(!job.accepts(slot, &output), "{slot:?}");
                }
            }
        }
    }
}

fn in_order(job: &Job, mut records: Records) -> Bytes {
    let order = job.sort.spec.order;
    records.sort_by(|a, b| order.of(&Record::first(a).unwrap(), &Record::first(b).unwrap()));
    records.concat().into()
}

#[test]
fn a_dropped_record_is_rejected() {
    assert_rejected_everywhere(|records, index| drop(records.remove(index)));
}

#[test]
fn a_duplicated_record_is_rejected() {
    assert_rejected_everywhere(|records, index| records.insert(index, records[index].clone()));
}

#[test]
fn a_duplicate_in_place_of_another_record_is_rejected() {
    assert_rejected_everywhere(|records, index| records[index + 1] = records[index].clone());
}

#[test]
fn an_altered_record_is_rejected_though_the_order_holds() {
    assert_rejected_everywhere(|records, index| *records[index].last_mut().unwrap() ^= 1);
}

#[test]
fn reordered_records_are_rejected() {
    assert_rejected_everywhere(|records, index| records.swap(index, index + 1));
}

#[test]
fn records_that_trade_positions_are_rejected() {
    assert_rejected_everywhere(|records, index| {
        let [first, second] = records.get_disjoint_mut([index, index + 1]).unwrap();
        first[1..5].swap_with_slice(&mut second[1..5]);
    });
}

#[test]
fn bytes_after_the_last_record_are_rejected() {
    assert_rejected_everywhere(|records, _| records.push(vec![0xff]));
}

#[test]
fn misrouted_records_are_rejected_though_both_sizes_are_right() {
    assert_both_readers_reject(|first, second| std::mem::swap(&mut first[0], &mut second[0]));
}

/// In the paper, only the reader that gets too many records can tell.
#[test]
fn the_papers_miscounting_is_rejected_by_both_readers() {
    assert_both_readers_reject(|short, long| long.extend(short.pop()));
    assert_both_readers_reject(|short, long| {
        short.pop();
        long.push(long[0].clone());
    });
}

#[test]
fn an_output_passes_in_no_slot_but_its_own() {
    for job in jobs() {
        for (&slot, output) in &job.outputs {
            for (&other, expected) in &job.outputs {
                assert_eq!(job.accepts(other, output), output == expected, "{slot:?} as {other:?}");
            }
        }
    }
}

#[test]
fn equal_keys_out_of_their_first_order_are_rejected() {
    let data: Vec<u8> =
        (0..200).flat_map(|line| format!("same {line:03}\n").into_bytes()).collect();
    let job = Job::run(request(&data, &["-s", "-k", "1,1"]), &layout(2, 0));
    assert_eq!(job.result(), data);
    for (&slot, output) in &job.outputs {
        let mut forged = split(output);
        forged.swap(0, 1);
        assert!(!job.accepts(slot, &forged.concat()), "{slot:?}");
    }
}
