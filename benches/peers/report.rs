//! Taking turns, and printing the results.

/// Measures each entrant once a round, starting with a different one each time, and prints a table
/// for each figure that a measurement returns.
///
/// A ratio is the median, over the rounds, of the first entrant's figure divided by another's.
pub fn compare<const N: usize>(
    titles: [&str; N],
    rounds: usize,
    entrants: &[&str],
    mut measure: impl FnMut(usize) -> [f64; N],
) {
    let mut samples = vec![Vec::new(); entrants.len()];
    for round in 0..rounds {
        for entrant in (0..entrants.len()).map(|turn| (round + turn) % entrants.len()) {
            samples[entrant].push(measure(entrant));
        }
    }
    for (figure, title) in titles.iter().enumerate() {
        println!("\n{title}: median (quartiles) of {rounds} rounds");
        for (entrant, name) in entrants.iter().enumerate() {
            let [low, median, high] =
                quartiles(samples[entrant].iter().map(|sample| sample[figure]));
            print!("  {name:22} {median:9.3}  ({low:.3} to {high:.3})");
            if entrant > 0 && median > 0.0 {
                let pairs = samples[0].iter().zip(&samples[entrant]);
                let [low, ratio, high] =
                    quartiles(pairs.map(|(ours, theirs)| ours[figure] / theirs[figure]));
                print!("   {} / this = {ratio:.2} ({low:.2} to {high:.2})", entrants[0]);
            }
            println!();
        }
    }
}

pub fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[(values.len() - 1) * quarter / 4])
}
