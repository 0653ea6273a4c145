//! The waits and contended holds as a timeline, in the Trace Event format.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::io::{Result, Write};
use std::sync::atomic::Ordering::Relaxed;

use mylib_names::member;
use mylib_records::event::{Event, What};
use mylib_records::layout::{ADDRESS_BITS, Access, Profile, Role, Site};
use serde_json::json;

use super::groups::kind_of;
use crate::run::watch::Stacks;
use crate::run::watch::collector::{self, OpenWait};

/// The longest are kept. This many make a file of some 20 MB.
const MOST_SPANS: usize = 100_000;
/// Linux's thread ids are below this, so its multiples can number the tracks of a thread's holds.
const ID_LIMIT: u64 = 1 << 22;

pub struct Trace {
    start: u64,
    spans: BinaryHeap<Reverse<Span>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Span {
    length: u64,
    start: u64,
    process: u32,
    thread: u32,
    site: u32,
}

impl Trace {
    pub fn new(profile: &Profile) -> Self {
        profile.header.shortest_traced.store(1, Relaxed);
        Self {
            start: collector::now(),
            spans: BinaryHeap::new(),
        }
    }

    pub fn note(&mut self, profile: &Profile, event: &Event) {
        let What::Span {
            site,
            start,
            length,
        } = event.what
        else {
            return;
        };
        self.spans.push(Reverse(Span {
            length,
            start,
            process: event.process_id,
            thread: event.thread,
            site,
        }));
        if self.spans.len() > MOST_SPANS
            && let Some(Reverse(shortest)) = self.spans.pop()
        {
            // The program need not send what would only be dropped.
            (profile.header.shortest_traced).fetch_max(shortest.length.saturating_add(1), Relaxed);
        }
    }

    pub fn write(mut self, stacks: &Stacks, depth: usize, out: &mut dyn Write) -> Result<()> {
        let (profile, now) = (stacks.profile, collector::now());
        for record in collector::records(profile) {
            if let Some(event) = OpenWait::of(record).and_then(|wait| wait.span(record, now)) {
                self.note(profile, &event);
            }
        }
        let limits = json!({
            "shortest_ns": profile.header.shortest_traced.load(Relaxed),
            "dropped": profile.header.tallies.dropped_spans.load(Relaxed),
        });
        write!(
            out,
            r#"{{"displayTimeUnit":"ns","otherData":{limits},"traceEvents":["#
        )?;
        let mut separator = "\n";
        let mut put =
            |event: String| write!(out, "{}{event}", std::mem::replace(&mut separator, ",\n"));
        let mut spans: Vec<_> = self.spans.into_iter().map(|span| span.0).collect();
        spans.sort_by_key(|span| span.start);
        let (mut described, mut programs) = (HashMap::new(), BTreeMap::new());
        // The spans of a track must nest, and holds need not. This has when each track is next free.
        let mut tracks = BTreeMap::<_, Vec<u64>>::new();
        for span in spans {
            let Some(site) = profile.sites.used().get(span.site as usize) else {
                continue;
            };
            programs.insert(span.process, site.program.load(Relaxed));
            let mut track = u64::from(span.thread);
            if site.role.load(Relaxed) != Role::Wait as u8 {
                let ends = tracks.entry((span.process, span.thread)).or_default();
                let free = ends
                    .iter()
                    .position(|&end| end <= span.start)
                    .unwrap_or(ends.len());
                ends.resize(ends.len().max(free + 1), 0);
                ends[free] = span.start.saturating_add(span.length);
                track += (free as u64 + 1) * ID_LIMIT;
            }
            let fields =
                (described.entry(span.site)).or_insert_with(|| describe(site, stacks, depth));
            let [start, length] =
                [span.start.saturating_sub(self.start), span.length].map(|it| it as f64 / 1e3);
            put(format!(
                r#"{{"ph":"X","pid":{},"tid":{track},"ts":{start:.3},"dur":{length:.3},{fields}}}"#,
                span.process
            ))?;
        }
        let name = |what: &str, process: u32, track: u64, name: String| {
            json!({"ph": "M", "name": what, "pid": process, "tid": track, "args": {"name": name}})
                .to_string()
        };
        for (process, program) in programs {
            put(name(
                "process_name",
                process,
                process.into(),
                stacks.module_name(program.into()),
            ))?;
        }
        for ((process, thread), ends) in tracks {
            for track in (1..=ends.len() as u64).map(|it| u64::from(thread) + it * ID_LIMIT) {
                put(name(
                    "thread_name",
                    process,
                    track,
                    format!("holds of thread {thread}"),
                ))?;
            }
        }
        writeln!(out, "\n]}}")
    }
}

/// The fields that all the site's events have in common, without braces.
fn describe(site: &Site, stacks: &Stacks, depth: usize) -> String {
    let category = if site.role.load(Relaxed) == Role::Wait as u8 {
        "wait"
    } else {
        "hold"
    };
    let kind = kind_of(Access::from_number(site.access.load(Relaxed)));
    let address = format!("{:#x}", site.key.load(Relaxed) % (1 << ADDRESS_BITS));
    let object = stacks
        .variable(site.lock.load(Relaxed))
        .as_ref()
        .map_or(address, member);
    let frames = stacks.frames(site.stack.load(Relaxed), depth);
    let stack: Vec<_> = frames.iter().map(ToString::to_string).collect();
    let name = json!(format!("{category}: {kind} {object}"));
    format!(
        r#""cat":"{category}","name":{name},"args":{}"#,
        json!({"stack": stack})
    )
}
