//! What a series of paired runs shows.

/// Student's t for a two-sided 99% interval, by degrees of freedom from 1. Several contenders are
/// judged at once, so at 95% a false difference would show in one comparison out of seven.
const T_99: [f64; 20] = [
    63.66, 9.92, 5.84, 4.60, 4.03, 3.71, 3.50, 3.36, 3.25, 3.17, 3.11, 3.05, 3.01, 2.98, 2.95,
    2.92, 2.90, 2.88, 2.86, 2.85,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Faster,
    Slower,
    WithinNoise,
    /// One pair says nothing about the noise.
    TooFewRuns,
}

impl Verdict {
    pub fn words(self) -> &'static str {
        match self {
            Self::Faster => "faster",
            Self::Slower => "slower",
            Self::WithinNoise => "within the noise",
            Self::TooFewRuns => "too few runs to tell",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Spread {
    pub median: f64,
    pub lowest: f64,
    pub highest: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<_> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let last = values.len().checked_sub(1)?;
        Some(Self {
            median: (values[last / 2] + values[values.len() / 2]) / 2.0,
            lowest: values[0],
            highest: values[last],
        })
    }
}

/// One contender's cost divided by another's, round by round. The verdict is on the divisor.
#[derive(Clone, Copy)]
pub struct Ratio {
    pub spread: Spread,
    pub verdict: Verdict,
}

impl Ratio {
    pub fn of(ratios: &[f64]) -> Option<Self> {
        Some(Self {
            spread: Spread::of(ratios.iter().copied())?,
            verdict: judge(ratios),
        })
    }
}

/// A t-test on the logarithms, which treats twice as fast and twice as slow alike.
fn judge(ratios: &[f64]) -> Verdict {
    let Some(row) = ratios.len().checked_sub(2) else {
        return Verdict::TooFewRuns;
    };
    let count = ratios.len() as f64;
    let logs = || ratios.iter().map(|ratio| ratio.ln());
    let mean = logs().sum::<f64>() / count;
    let variance = logs().map(|log| (log - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let margin = T_99[row.min(T_99.len() - 1)] * (variance / count).sqrt();
    if mean > margin {
        Verdict::Faster
    } else if mean < -margin {
        Verdict::Slower
    } else {
        Verdict::WithinNoise
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_is_the_middle() {
        let median = |values: &[f64]| Some(Spread::of(values.iter().copied())?.median);
        assert_eq!(median(&[3.0, 1.0, 9.0]), Some(3.0));
        assert_eq!(median(&[4.0, 1.0, 9.0, 2.0]), Some(3.0));
        assert_eq!(median(&[]), None);
    }

    #[test]
    fn a_difference_counts_only_if_it_stands_out_of_the_spread() {
        assert_eq!(judge(&[1.04, 1.05, 1.06, 1.05]), Verdict::Faster);
        assert_eq!(judge(&[0.5, 0.55, 0.45, 0.5]), Verdict::Slower);
        assert_eq!(judge(&[1.6, 0.8, 1.3, 1.1]), Verdict::WithinNoise);
        assert_eq!(judge(&[1.0; 40]), Verdict::WithinNoise);
        assert_eq!(judge(&[3.0]), Verdict::TooFewRuns);
    }

    #[test]
    fn the_spread_runs_from_the_lowest_to_the_highest() {
        let ratio = Ratio::of(&[1.2, 0.9, 1.5]).unwrap().spread;
        assert_eq!((ratio.lowest, ratio.median, ratio.highest), (0.9, 1.2, 1.5));
    }
}
