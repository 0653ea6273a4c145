//! A graph of waits in words.

use std::collections::BTreeMap;
use std::fmt::Write;

use mylib_names::{Listing, plural};

use super::{Blockage, Cause, Graph, Holder, Id, Kind, Presence, Role, Wait};

/// How many threads a sentence names.
const LISTED: usize = 8;
pub const ALL_BLOCKED: &str = "every thread is blocked with no time limit";

impl Wait {
    fn noun(&self) -> &'static str {
        match self.kind {
            Kind::Mutex | Kind::Rwlock | Kind::Spinlock => "lock",
            Kind::Condition => "condition",
            Kind::Barrier => "barrier",
            Kind::Semaphore => "semaphore",
            Kind::Join | Kind::Call => "call",
        }
    }

    /// Its variable, or else its address and the call that made it.
    pub fn object(&self) -> String {
        let (noun, address) = (self.noun(), self.address.unwrap_or(0));
        match (&self.name, &self.initialised_at) {
            (Some(name), _) if self.kind.is_lock() => name.clone(),
            (Some(name), _) => format!("the {noun} {name}"),
            (None, Some(origin)) => format!("the {noun} {address:#x} from {origin}"),
            (None, None) if address == 0 => format!("a {noun}"),
            (None, None) => format!("the {noun} {address:#x}"),
        }
    }

    /// The same, and how it is asked for.
    pub fn request(&self) -> String {
        let purpose = self.access.map(|access| format!(" to {access}"));
        self.object() + &purpose.unwrap_or_default()
    }
}

impl Graph {
    pub fn label(&self, thread: Id) -> String {
        match self.threads.get(&thread).and_then(|it| it.name.as_ref()) {
            Some(name) => format!("thread {thread} ({name})"),
            None => format!("thread {thread}"),
        }
    }

    /// What the thread does, as the rest of a sentence about it.
    pub fn activity(&self, thread: Id) -> String {
        let Some(wait) = self.wait_of(thread) else {
            return "is running".into();
        };
        let text = match (wait.kind, wait.holders.first()) {
            (Kind::Join, Some(other)) => format!("waits for {} to end", self.label(other.thread)),
            (Kind::Call, _) => format!("is in {}", wait.name.as_deref().unwrap_or("a system call")),
            (kind, _) if kind.is_lock() => format!("waits for {}", wait.request()),
            _ => format!("waits at {}", wait.object()),
        };
        text + if wait.is_timed {
            ", with a time limit"
        } else {
            ""
        }
    }

    /// One line that gives the cause.
    pub fn headline(&self, blockage: &Blockage) -> String {
        let last = blockage.threads[blockage.threads.len() - 1];
        let wait = self.wait_of(last).expect("each thread of a blockage waits");
        let (lock, end) = (
            wait.object(),
            blockage.end.map(|end| self.label(end)).unwrap_or_default(),
        );
        let holder = wait
            .holders
            .iter()
            .find(|it| Some(it.thread) == blockage.end);
        match (blockage.cause, holder) {
            (Cause::Deadlock, Some(holder)) if blockage.threads.len() == 1 => {
                format!("a relock: {end} asks for {}", relock(wait, holder))
            }
            (Cause::Deadlock, _) => {
                format!("{} threads wait for each other", blockage.threads.len())
            }
            (Cause::HolderGone, Some(holder)) if holder.presence == Presence::Exited => {
                format!("{lock} was left locked: {end}, which has exited, holds it")
            }
            (Cause::HolderGone, _) if wait.is_shared => {
                format!("{end}, of another process, holds {lock}")
            }
            (Cause::HolderGone, _) => {
                format!("{lock} was locked at a fork: {end}, of another process, took it")
            }
            (Cause::Chain, _) => self.headline_of_chains(std::slice::from_ref(blockage)),
            _ if wait.is_shared => {
                format!("the holder of {lock} is unknown, and may be in another process")
            }
            _ if self.is_forked => {
                format!(
                    "{lock} was locked at a fork, and no thread of this process has taken it since"
                )
            }
            _ if wait.kind == Kind::Rwlock => {
                format!("{lock} has no known writer, so readers may hold it")
            }
            _ => format!("the holder of {lock} is unknown"),
        }
    }

    /// The same for chains that have one head.
    pub fn headline_of_chains(&self, blockages: &[Blockage]) -> String {
        let count: usize = blockages
            .iter()
            .map(|it| it.threads.len() + it.behind.len())
            .sum();
        let head = blockages[0].end.expect("a chain has a head");
        let (count, activity) = (plural(count as u64, "thread"), self.activity(head));
        format!("{count} held up by {}, which {activity}", self.label(head))
    }

    /// The thread's activity and its stack, starting with a newline.
    fn entry(&self, thread: Id, listing: &Listing) -> String {
        let stack = self.threads.get(&thread).map(|it| &it.stack);
        let stack = stack
            .filter(|it| !it.is_empty())
            .map(|it| listing.lines("at", it));
        let (label, activity) = (self.label(thread), self.activity(thread));
        format!("\n  {label} {activity}{}", stack.unwrap_or_default())
    }

    /// Each wait of the blockage with its holder, starting with a newline.
    pub fn steps(&self, blockage: &Blockage, listing: &Listing) -> String {
        let mut text = String::new();
        let nexts = blockage
            .threads
            .iter()
            .copied()
            .skip(1)
            .map(Some)
            .chain([blockage.end]);
        for (&thread, next) in blockage.threads.iter().zip(nexts) {
            text += &self.entry(thread, listing);
            let wait = self
                .wait_of(thread)
                .expect("each thread of a blockage waits");
            if let Some(holder) = wait.holders.iter().find(|it| Some(it.thread) == next) {
                text += &self.hold(wait, holder, listing);
            }
        }
        if !blockage.behind.is_empty() {
            let _ = write!(
                text,
                "\n  Behind them: {}",
                self.labels(&blockage.behind, LISTED)
            );
        }
        text
    }

    /// Where the head of a chain is, if that is known, starting with a newline.
    pub fn head(&self, blockage: &Blockage, listing: &Listing) -> String {
        let has_stack = |end: &Id| self.threads.get(end).is_some_and(|it| !it.stack.is_empty());
        let head = blockage
            .end
            .filter(|end| blockage.cause == Cause::Chain && has_stack(end));
        head.map_or(String::new(), |head| self.entry(head, listing))
    }

    /// The threads, in groups that have the same stack.
    pub fn by_stack(&self) -> Vec<Vec<Id>> {
        let threads = self.threads.iter();
        in_groups(threads.map(|(&id, thread)| (&thread.stack, id)))
    }

    /// What every thread does, starting with a newline. Each stack is shown once. It lists at most
    /// `limit` stacks, and as many threads for each.
    pub fn list_threads(&self, listing: &Listing, limit: usize) -> String {
        let (mut text, groups) = (String::new(), self.by_stack());
        for group in groups.iter().take(limit) {
            let stack = &self.threads[&group[0]].stack;
            let doing = |id: Id| self.activity(id) + &self.holders_in_brief(id);
            let alike = in_groups(group.iter().map(|&id| (doing(id), id)));
            for (index, ids) in alike.iter().take(limit).enumerate() {
                let start = if index == 0 || stack.is_empty() {
                    ""
                } else {
                    "  with the same stack, "
                };
                let _ = write!(
                    text,
                    "
  {start}{} {}",
                    self.label(ids[0]),
                    doing(ids[0])
                );
                if index == 0 && !stack.is_empty() {
                    text += &listing.lines("at", stack);
                }
                if ids.len() > 1 {
                    let _ = write!(
                        text,
                        "
    likewise {}",
                        self.labels(&ids[1..], limit)
                    );
                }
            }
        }
        text + if groups.len() > limit {
            "
  and so on"
        } else {
            ""
        }
    }

    /// Who has the lock that the thread waits for, as the end of a sentence about that.
    fn holders_in_brief(&self, thread: Id) -> String {
        let holders = self
            .wait_of(thread)
            .into_iter()
            .flat_map(|wait| &wait.holders);
        let owners = holders.filter(|holder| matches!(holder.role, Role::Owner | Role::Reader));
        match &Vec::from_iter(owners.map(|holder| holder.thread))[..] {
            [] => String::new(),
            owners => format!(", held by {}", self.labels(owners, LISTED)),
        }
    }

    /// Threads of one name with consecutive ids make one entry, and there are at most `limit`.
    fn labels(&self, threads: &[Id], limit: usize) -> String {
        let name = |id: &Id| self.threads.get(id).and_then(|it| it.name.as_ref());
        let runs = threads.chunk_by(|one, next| one + 1 == *next && name(one) == name(next));
        let (mut labels, mut left) = (Vec::new(), threads.len());
        for run in runs.take(limit) {
            left -= run.len();
            match run {
                [first, _, .., last] => {
                    let name = name(first).map(|name| format!(" ({name})"));
                    labels.push(format!(
                        "threads {first} to {last}{}",
                        name.unwrap_or_default()
                    ));
                }
                _ => labels.extend(run.iter().map(|&id| self.label(id))),
            }
        }
        match left {
            0 => labels.join(", "),
            more => format!("{} and {more} more", labels.join(", ")),
        }
    }

    fn hold(&self, wait: &Wait, holder: &Holder, listing: &Listing) -> String {
        let label = self.label(holder.thread);
        let purpose = match holder.role {
            Role::Joined => return String::new(),
            Role::WaitingWriter => return format!("\n    behind {label}, which waits to write"),
            Role::Reader => " to read",
            Role::Owner if wait.kind == Kind::Rwlock => " to write",
            Role::Owner => "",
        };
        let stack = (!holder.taken_at.is_empty()).then(|| listing.lines("at", &holder.taken_at));
        format!(
            "\n    {label} took {}{purpose}{}",
            wait.object(),
            stack.unwrap_or_default()
        )
    }
}

/// The ids that have the same key, in the order in which the keys first come.
fn in_groups<K: Ord>(items: impl Iterator<Item = (K, Id)>) -> Vec<Vec<Id>> {
    let mut groups = BTreeMap::<K, Vec<Id>>::new();
    items.for_each(|(key, id)| groups.entry(key).or_default().push(id));
    let mut groups = Vec::from_iter(groups.into_values());
    groups.sort();
    groups
}

fn relock(wait: &Wait, holder: &Holder) -> &'static str {
    match (wait.access, holder.role) {
        (_, Role::Reader) => "the write lock while holding a read lock",
        (Some("read"), _) => "a read lock while holding the write lock",
        _ => "a lock while already holding it",
    }
}
