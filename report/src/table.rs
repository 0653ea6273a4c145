//! The Markdown table of the speed targets.

use crate::data::{Amount, Role, Timing, group_by};

pub fn targets(timings: &[Timing], machine: &str) -> String {
    let mut lines = String::new();
    let (mut tried, mut met) = (0, 0);
    for (_, row) in group_by(timings, |timing| &timing.row) {
        let Some(ours) = row.iter().find(|timing| timing.role == Role::Subject) else {
            continue;
        };
        for peer in row.iter().filter(|timing| timing.target.is_some()) {
            tried += 1;
            met += usize::from(peer.verdict == "met");
            lines += &line(ours, peer);
        }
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
         |---|---|--:|--:|--:|---|--:|--:|--:|--:|\n{lines}"
    )
}

fn line(ours: &Timing, peer: &Timing) -> String {
    let show = |value: Option<Amount>, format: fn(f64) -> String| {
        value.map_or("n/a".into(), |Amount(value)| format(value))
    };
    let both = |field: fn(&Timing) -> Option<Amount>, format| {
        let (ours, theirs) = (show(field(ours), format), show(field(peer), format));
        format!("{ours} / {theirs}")
    };
    let cells = [
        format!("`{}`", ours.row),
        peer.contender(),
        show(peer.ratio, |ratio| three_digits(ratio) + "×"),
        [peer.ratio_min, peer.ratio_max]
            .map(|end| show(end, three_digits))
            .join("–"),
        show(peer.target, |target| format!("{target}×")),
        match peer.verdict.as_str() {
            "met" => "met".into(),
            "missed" => "**missed**".into(),
            _ => format!("not judged ({} / {})", ours.outcome, peer.outcome),
        },
        both(|timing| timing.ns, duration),
        both(|timing| timing.cpu_ns, duration),
        both(|timing| timing.longest_wait_ns, duration),
        both(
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
