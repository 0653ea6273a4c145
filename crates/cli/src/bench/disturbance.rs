//! Notices when something else took the cores. Threads that take turns on a core hardly contend,
//! so a disturbed ratio is not just noisy: it measures another workload.

use std::fs;
use std::time::Instant;

/// Less than this is what an idle machine does anyway.
const DISTURBING_SHARE: f64 = 0.1;
/// The kernel counts in hundredths of a second, so a shorter time says nothing.
const TICKS_PER_SECOND: f64 = 100.0;
const LEAST_SECONDS: f64 = 0.25;

/// Ticks so far, summed over the usable cores.
pub struct CoreTime {
    at: Instant,
    idle: f64,
    stolen: f64,
    /// Those of this process and of the children that it has waited for.
    ours: f64,
}

impl CoreTime {
    pub fn read(cores: &[u32]) -> Option<Self> {
        let field = |line: &str, index| line.split_whitespace().nth(index)?.parse::<f64>().ok();
        let machine = fs::read_to_string("/proc/stat").ok()?;
        let process = fs::read_to_string("/proc/self/stat").ok()?;
        let after_name = process.rsplit_once(')')?.1;
        let mut time = Self {
            at: Instant::now(),
            idle: 0.0,
            stolen: 0.0,
            ours: (11..=14)
                .map(|index| field(after_name, index))
                .sum::<Option<_>>()?,
        };
        for name in cores.iter().map(|core| format!("cpu{core} ")) {
            let line = machine.lines().find(|line| line.starts_with(&name))?;
            time.idle += field(line, 4)? + field(line, 5)?;
            time.stolen += field(line, 8)?;
        }
        Some(time)
    }

    /// Says who has taken much of the cores' time since this reading.
    pub fn warn_if_disturbed(&self, cores: &[u32], row: &str) {
        let seconds = self.at.elapsed().as_secs_f64();
        let Some(now) = Self::read(cores).filter(|_| seconds >= LEAST_SECONDS) else {
            return;
        };
        let all = seconds * TICKS_PER_SECOND * cores.len() as f64;
        let stolen = now.stolen - self.stolen;
        let others = all - (now.idle - self.idle) - stolen - (now.ours - self.ours);
        for (who, ticks) in [("other programs", others), ("the hypervisor", stolen)] {
            if ticks / all > DISTURBING_SHARE {
                let percent = 100.0 * ticks / all;
                eprintln!("mylib: warning: {who} took {percent:.0}% of the CPU during {row}");
            }
        }
    }
}
