//! The Markdown table of the speed targets.

use crate::data::{Amount, Role, Timing};
use mylib_report::group_by;

/// One figure of a row, held against its target.
struct Score<'a> {
    value: Option<Amount>,
    spread: [Option<Amount>; 2],
    target: Option<Amount>,
    verdict: &'a str,
}

impl Score<'_> {
    /// The figure, its spread, the target and the result. `scale` turns them into `unit`.
    fn cells(&self, scale: f64, unit: &str, ours: &Timing, peer: &Timing) -> String {
        let digits = |value| three_digits(scale * value);
        let value = show(self.value, |value| digits(value) + unit);
        let spread = self.spread.map(|end| show(end, digits)).join("–");
        let target = show(self.target, |target| format!("{}{unit}", scale * target));
        let result = match self.verdict {
            "met" => "met".into(),
            "missed" => "**missed**".into(),
            _ => format!("not judged ({} / {})", ours.outcome, peer.outcome),
        };
        format!("{value} | {spread} | {target} | {result}")
    }
}

type Field = fn(&Timing) -> Option<Amount>;

fn speed(peer: &Timing) -> Score<'_> {
    Score {
        value: peer.ratio,
        spread: [peer.ratio_min, peer.ratio_max],
        target: peer.target,
        verdict: &peer.verdict,
    }
}

fn share(ours: &Timing) -> Score<'_> {
    Score {
        value: ours.slowest_share,
        spread: [ours.share_min, ours.share_max],
        target: ours.share_target,
        verdict: ours.share_verdict.as_deref().unwrap_or_default(),
    }
}

/// The ratios other than that of wall time, each with its name and the times that it compares.
fn costs(peer: &Timing) -> [(&'static str, Field, Score<'_>); 3] {
    let cpu = Score {
        value: peer.cpu_ratio,
        spread: [peer.cpu_ratio_min, peer.cpu_ratio_max],
        target: peer.cpu_target,
        verdict: peer.cpu_verdict.as_deref().unwrap_or_default(),
    };
    let median = Score {
        value: peer.p50_ratio,
        spread: [peer.p50_ratio_min, peer.p50_ratio_max],
        target: peer.p50_target,
        verdict: peer.p50_verdict.as_deref().unwrap_or_default(),
    };
    let tail = Score {
        value: peer.p99_ratio,
        spread: [peer.p99_ratio_min, peer.p99_ratio_max],
        target: peer.p99_target,
        verdict: peer.p99_verdict.as_deref().unwrap_or_default(),
    };
    [
        ("CPU time", |timing| timing.cpu_ns, cpu),
        ("Median latency", |timing| timing.p50_ns, median),
        ("99th percentile", |timing| timing.p99_ns, tail),
    ]
}

pub fn targets(timings: &[Timing], machine: &str) -> String {
    let (mut lines, mut others) = (String::new(), String::new());
    let (mut tried, mut met) = (0, 0);
    let mut count = |score: &Score| {
        tried += 1;
        met += usize::from(score.verdict == "met");
    };
    for (name, row) in group_by(timings, |timing| &timing.row) {
        let Some(ours) = row.iter().find(|timing| timing.role == Role::Subject) else {
            continue;
        };
        if ours.share_target.is_some() {
            count(&share(ours));
            let cells = share(ours).cells(100.0, "%", ours, ours);
            others += &format!("| `{name}` | Slowest thread's share | | {cells} | |\n");
        }
        for peer in row.iter().filter(|timing| timing.target.is_some()) {
            count(&speed(peer));
            lines += &line(ours, peer);
            for (cost, field, score) in costs(peer) {
                if score.target.is_none() {
                    continue;
                }
                count(&score);
                others += &format!(
                    "| `{name}` | {cost} | {} | {} | {} |\n",
                    peer.contender(),
                    score.cells(1.0, "×", ours, peer),
                    both(ours, peer, field, duration)
                );
            }
        }
    }
    if !others.is_empty() {
        others.insert_str(
            0,
            "\n## CPU time, latency and fairness\n\n\
             | Row | Measure | Peer | Ratio or share | Spread | Target | Result | Time |\n\
             |---|---|---|--:|--:|--:|---|--:|\n",
        );
    }
    let rounds = timings.first().map_or(0, |timing| timing.rounds);
    format!(
        "# Speed targets\n\n\
         Measured on {machine}. {met} of {tried} targets are met.\n\n\
         A ratio is the peer's time divided by mylib's: the median of the paired runs \
         ({rounds} of them),\nwith their range as the spread. A cell with two figures gives \
         mylib's, then the peer's.\n\n\
         | Row | Peer | Ratio | Spread | Target | Result | Time | CPU time | Longest wait \
         | Slowest thread's share |\n\
         |---|---|--:|--:|--:|---|--:|--:|--:|--:|\n{lines}{others}"
    )
}

fn show(value: Option<Amount>, format: impl Fn(f64) -> String) -> String {
    value.map_or("n/a".into(), |Amount(value)| format(value))
}

fn both(ours: &Timing, peer: &Timing, field: Field, format: fn(f64) -> String) -> String {
    let (ours, theirs) = (show(field(ours), format), show(field(peer), format));
    format!("{ours} / {theirs}")
}

fn line(ours: &Timing, peer: &Timing) -> String {
    let cells = [
        format!("`{}`", ours.row),
        peer.contender(),
        speed(peer).cells(1.0, "×", ours, peer),
        both(ours, peer, |timing| timing.ns, duration),
        both(ours, peer, |timing| timing.cpu_ns, duration),
        both(ours, peer, |timing| timing.longest_wait_ns, duration),
        both(
            ours,
            peer,
            |timing| timing.slowest_share,
            |share| format!("{:.0}%", 100.0 * share),
        ),
    ];
    format!("| {} |\n", cells.join(" | "))
}

fn three_digits(value: f64) -> String {
    let decimals = match value {
        99.95.. => 0,
        9.995.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
}

fn duration(ns: f64) -> String {
    let (scale, unit) = [(1.0, "ns"), (1e3, "µs"), (1e6, "ms")]
        .into_iter()
        .find(|(scale, _)| ns / scale < 999.5)
        .unwrap_or((1e9, "s"));
    format!("{} {unit}", three_digits(ns / scale))
}
