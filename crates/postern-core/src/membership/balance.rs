//! How the sessions are spread over the nodes.
//!
//! Every node works it out for itself, from the same leases, and the database settles any race.

/// Each move costs a session a reconnection, and WhatsApp should not see hundreds at once.
const MOVED_AT_ONCE: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    Take(usize),
    Give(usize),
    Rest,
}

/// What the node at `own` should do, given how many sessions each node has and how many are free.
pub(super) fn next_step(loads: &[usize], own: usize, free: usize) -> Step {
    let (Some(least), Some(most)) = (loads.iter().min(), loads.iter().max()) else { return Step::Rest };
    if free > 0 {
        let mut filled = loads.to_vec();
        for _ in 0..free {
            filled.iter_mut().min().into_iter().for_each(|emptiest| *emptiest += 1);
        }
        return Some(filled[own] - loads[own]).filter(|more| *more > 0).map_or(Step::Rest, Step::Take);
    }
    if most - least < 2 || loads.iter().position(|load| load == most) != Some(own) {
        return Step::Rest;
    }
    // Never below its share, or it would be given some back.
    let share = loads.iter().sum::<usize>() / loads.len();
    Step::Give((most - share).min((most - least) / 2).min(MOVED_AT_ONCE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_spread_becomes_even_a_few_at_a_time_and_then_rests() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..500 {
            let mut loads: Vec<usize> =
                (0..random.usize(1..7)).map(|_| random.usize(..40) * random.usize(..2)).collect();
            let mut free = random.usize(..30) * random.usize(..2);
            let (total, mut moves) = (loads.iter().sum::<usize>() + free, 0);
            while (0..loads.len()).any(|node| next_step(&loads, node, free) != Step::Rest) {
                let node = random.usize(..loads.len());
                match next_step(&loads, node, free) {
                    Step::Take(count) => (loads[node], free) = (loads[node] + count, free - count),
                    Step::Give(count) => {
                        assert!((1..=MOVED_AT_ONCE).contains(&count));
                        (loads[node], free, moves) = (loads[node] - count, free + count, moves + count);
                    }
                    Step::Rest => {}
                }
                assert!(moves <= total, "{loads:?}");
            }
            assert_eq!((free, loads.iter().sum::<usize>()), (0, total));
            assert!(loads.iter().max().unwrap() - loads.iter().min().unwrap() <= 1, "{loads:?}");
        }
    }
}
