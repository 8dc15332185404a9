use std::time::Instant;

/// The median milliseconds that `work` takes on each subject.
pub fn interleaved_medians<T, const N: usize>(subjects: &[T; N], turns: usize, work: impl Fn(&T, usize)) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::with_capacity(turns));
    for (turn, index) in in_turns(turns, N) {
        let start = Instant::now();
        work(&subjects[index], turn);
        samples[index].push(start.elapsed().as_secs_f64() * 1000.0);
    }
    samples.map(median)
}

/// Pairs of turn and subject. The subjects take turns, and take turns going first, so that other load on the machine
/// falls on all alike.
pub fn in_turns(turns: usize, subjects: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..turns).flat_map(move |turn| (0..subjects).map(move |place| (turn, (place + turn) % subjects)))
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
