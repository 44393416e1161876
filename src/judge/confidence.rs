//! A confidence bound on a rate.

/// The Clopper–Pearson bound at 95%: the rate at which as few as `hits` in `trials` happen one time in twenty.
pub fn upper_bound(hits: usize, trials: usize) -> f64 {
    rate_with_chance(hits, trials, 0.05)
}

/// The rate at which as many as `hits` in `trials` happen one time in a thousand. A report makes many such tests.
pub fn lower_bound(hits: usize, trials: usize) -> f64 {
    hits.checked_sub(1).map_or(0.0, |fewer| rate_with_chance(fewer, trials, 0.999))
}

/// The rate at which as few as `hits` in `trials` happen with this `chance`.
pub fn rate_with_chance(hits: usize, trials: usize, chance: f64) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..50 {
        let rate = (low + high) / 2.0;
        if chance_of_at_most(hits, trials, rate) > chance { low = rate } else { high = rate }
    }
    high
}

fn chance_of_at_most(hits: usize, trials: usize, rate: f64) -> f64 {
    let log_odds = (rate / (1.0 - rate)).ln();
    let mut log_term = trials as f64 * (-rate).ln_1p();
    let mut sum = log_term.exp();
    for count in 0..hits {
        log_term += ((trials - count) as f64 / (count + 1) as f64).ln() + log_odds;
        sum += log_term.exp();
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::upper_bound;

    #[test]
    fn matches_the_quantiles_of_the_beta_distribution() {
        assert!((upper_bound(0, 1000) - (1.0 - 0.05_f64.powf(1e-3))).abs() < 1e-12);
        assert!((upper_bound(9, 10) - 0.95_f64.powf(0.1)).abs() < 1e-12);
        // scipy.stats.beta.ppf(0.95, 41, 8152)
        assert!((upper_bound(40, 8192) - 0.006351438774).abs() < 1e-9);
        assert_eq!(upper_bound(5, 5), 1.0);
    }
}
