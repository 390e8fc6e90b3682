//! Which process hosts which members.

use std::{fmt, ops::Range, sync::Arc};

use quorate_crypto::MemberId;

use crate::{Manifest, Role};

/// One process of one role. It is written `quorum-0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Process {
    /// What it does.
    pub role: Role,
    /// Its place among the processes of that role, from 0.
    pub index: u32,
}

impl fmt::Display for Process {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("{}-{}", self.role, self.index))
    }
}

/// Each role's members, cut into runs of consecutive ids, one for each process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hosting(Arc<[Vec<Stretch>; 3]>);

/// Consecutive members that are packed alike. No process spans two stretches.
#[derive(Debug, PartialEq, Eq)]
struct Stretch {
    members: Range<MemberId>,
    processes: Range<u32>,
    per_process: u32,
}

impl Hosting {
    /// A process of each role hosts `per_process` of its members, and at least one.
    pub fn new(manifest: &Manifest, per_process: impl Fn(Role) -> u32) -> Self {
        Self::in_stretches(|role| vec![(0..manifest.members_with(role), per_process(role))])
    }

    /// For operators who each pack their own. A role's `stretches` hold each of its members once,
    /// and say how many share a process.
    pub fn in_stretches(stretches: impl Fn(Role) -> Vec<(Range<MemberId>, u32)>) -> Self {
        Self(Arc::new(Role::ALL.map(|role| {
            let (mut stretches, mut next) = (stretches(role), 0);
            stretches.sort_unstable_by_key(|(members, _)| members.start);
            let numbered = stretches.into_iter().map(|(members, per_process)| {
                let (first, per_process) = (next, per_process.max(1));
                next += (members.len() as u32).div_ceil(per_process);
                Stretch { members, processes: first..next, per_process }
            });
            numbered.collect()
        })))
    }

    /// How many processes host `role`.
    pub fn process_count(&self, role: Role) -> u32 {
        self.0[role as usize].last().map_or(0, |last| last.processes.end)
    }

    /// The processes that host `role`.
    pub fn processes(&self, role: Role) -> impl Iterator<Item = Process> + use<> {
        (0..self.process_count(role)).map(move |index| Process { role, index })
    }

    /// Every process of every role.
    pub fn all_processes(&self) -> impl Iterator<Item = Process> + use<> {
        Role::ALL.map(|role| self.processes(role)).into_iter().flatten()
    }

    /// The process that hosts `member` in `role`; `None` if the member has no such role.
    pub fn host(&self, role: Role, member: MemberId) -> Option<Process> {
        let all = &self.0[role as usize];
        let stretch = all.get(all.partition_point(|it| it.members.end <= member))?;
        let within = member.checked_sub(stretch.members.start)? / stretch.per_process;
        Some(Process { role, index: stretch.processes.start + within })
    }

    /// The members that `process` hosts; none if there is no such process.
    pub fn members(&self, process: Process) -> Range<MemberId> {
        let all = &self.0[process.role as usize];
        let found = all.get(all.partition_point(|it| it.processes.end <= process.index));
        let Some(Stretch { members, processes, per_process }) = found.or(all.last()) else {
            return 0..0;
        };
        let before = (process.index - processes.start).saturating_mul(*per_process);
        let start = members.start.saturating_add(before).min(members.end);
        start..start.saturating_add(*per_process).min(members.end)
    }
}
