//! Which process hosts which members.

use std::{fmt, ops::Range, sync::Arc};

use quorate_crypto::MemberId;

use crate::{Manifest, Operator, Role};

/// One process of one role. It is written `quorum-0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Process {
    /// What it does.
    pub role: Role,
    /// Tells it from the others of that role. No change of members alters it, so there may be gaps.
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

/// Consecutive ids that are packed alike. No process spans two stretches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stretch {
    first_id: MemberId,
    first_rank: MemberId,
    members: u32,
    per_process: u32,
    /// A process's index is its first id, divided by this.
    ids_per_index: u32,
    /// How many processes come before it.
    place: u32,
}

impl Stretch {
    fn processes(&self) -> u32 {
        self.members.div_ceil(self.per_process)
    }

    /// The index of the process that hosts the member so far into the stretch.
    fn index(&self, offset: u32) -> Option<u32> {
        let first_id = || self.first_id + offset - offset % self.per_process;
        (offset < self.members).then(|| first_id() / self.ids_per_index)
    }
}

impl Hosting {
    /// A process of each role hosts `per_process` of its members, and at least one. Operators each
    /// pack their own as the manifest says, and index a process by its first member.
    pub fn new(manifest: &Manifest, per_process: impl Fn(Role) -> u32) -> Self {
        Self(Arc::new(Role::ALL.map(|role| {
            let (mut runs, mut stretches) = (runs(manifest, per_process(role)), Vec::new());
            let (mut first_rank, mut place) = (0, 0);
            runs.sort_unstable_by_key(|run| run.ids.start);
            for Run { ids, per_process, .. } in runs {
                let members = (ids.len() as u32).min(manifest.members_with(role) - first_rank);
                let ids_per_index = if manifest.operators.is_empty() { per_process } else { 1 };
                let first_id = ids.start;
                let stretch =
                    Stretch { first_id, first_rank, members, per_process, ids_per_index, place };
                (first_rank, place) = (first_rank + members, place + stretch.processes());
                stretches.extend((members > 0).then_some(stretch));
            }
            stretches
        })))
    }

    /// Fails if a member stays in a process whose first member has gone, or after a gap in it.
    pub fn check(manifest: &Manifest, per_process: impl Fn(Role) -> u32) -> Result<(), String> {
        for role in Role::ALL {
            let runs = runs(manifest, per_process(role)).into_iter();
            for Run { ids, cut_from, per_process } in
                runs.filter(|it| manifest.has_role(role, it.ids.start))
            {
                let first = ids.start - ids.start.saturating_sub(cut_from) % per_process;
                if first < ids.start {
                    let together = first..first.saturating_add(per_process);
                    let together = Operator::describe(std::slice::from_ref(&together));
                    return Err(format!(
                        "{together} share a process, which can lose only its last members: \
                         remove member {} too, or keep those before it",
                        ids.start
                    ));
                }
            }
        }
        Ok(())
    }

    /// How many processes host `role`.
    pub fn process_count(&self, role: Role) -> u32 {
        self.0[role as usize].last().map_or(0, |last| last.place + last.processes())
    }

    /// The process of `role` that has so many before it.
    pub fn nth(&self, role: Role, place: u32) -> Option<Process> {
        let stretch = self.last_stretch(role, |it| it.place <= place)?;
        let offset = (place - stretch.place).checked_mul(stretch.per_process)?;
        Some(Process { role, index: stretch.index(offset)? })
    }

    /// How many processes of its role come before `process`, if there is one such.
    pub fn place(&self, process: Process) -> Option<u32> {
        self.find(process)
            .map(|(stretch, offsets)| stretch.place + offsets.start / stretch.per_process)
    }

    /// Whether there is such a process.
    pub fn contains(&self, process: Process) -> bool {
        self.find(process).is_some()
    }

    /// The processes that host `role`.
    pub fn processes(&self, role: Role) -> impl Iterator<Item = Process> + use<> {
        let hosting = self.clone();
        (0..self.process_count(role)).filter_map(move |place| hosting.nth(role, place))
    }

    /// Every process of every role.
    pub fn all_processes(&self) -> impl Iterator<Item = Process> + use<> {
        Role::ALL.map(|role| self.processes(role)).into_iter().flatten()
    }

    /// The process that hosts the member of this `rank` in `role`; `None` if it has no such role.
    pub fn host(&self, role: Role, rank: MemberId) -> Option<Process> {
        let stretch = self.last_stretch(role, |it| it.first_rank <= rank)?;
        Some(Process { role, index: stretch.index(rank - stretch.first_rank)? })
    }

    /// The same, for the member with this `id`.
    pub fn host_of_id(&self, role: Role, id: MemberId) -> Option<Process> {
        let stretch = self.last_stretch(role, |it| it.first_id <= id)?;
        Some(Process { role, index: stretch.index(id - stretch.first_id)? })
    }

    /// The ranks of the members that `process` hosts; none if there is no such process.
    pub fn members(&self, process: Process) -> Range<MemberId> {
        self.find(process)
            .map_or(0..0, |(it, own)| it.first_rank + own.start..it.first_rank + own.end)
    }

    /// Their ids.
    pub fn ids(&self, process: Process) -> Range<MemberId> {
        self.find(process).map_or(0..0, |(it, own)| it.first_id + own.start..it.first_id + own.end)
    }

    /// The stretch that has `process`, and how far into it that process's members are.
    fn find(&self, Process { role, index }: Process) -> Option<(&Stretch, Range<u32>)> {
        let stretch = self.last_stretch(role, |it| it.first_id / it.ids_per_index <= index)?;
        let offset = index.checked_mul(stretch.ids_per_index)?.checked_sub(stretch.first_id)?;
        let end = offset.saturating_add(stretch.per_process).min(stretch.members);
        (offset < end && offset.is_multiple_of(stretch.per_process))
            .then_some((stretch, offset..end))
    }

    fn last_stretch(&self, role: Role, is_early: impl Fn(&Stretch) -> bool) -> Option<&Stretch> {
        let all = &self.0[role as usize];
        all[..all.partition_point(is_early)].last()
    }
}

/// Consecutive ids of one holder, whose processes were cut every `per_process` ids from `cut_from`.
struct Run {
    ids: Range<MemberId>,
    cut_from: MemberId,
    per_process: u32,
}

fn runs(manifest: &Manifest, per_process: u32) -> Vec<Run> {
    if manifest.operators.is_empty() {
        let run = |ids| Run { ids, cut_from: 0, per_process: per_process.max(1) };
        return manifest.members().into_iter().map(run).collect();
    }
    let runs = manifest.operators.iter().flat_map(|operator| {
        operator.members.iter().map(|ids| {
            let listed = operator.listed.iter().find(|listed| listed.contains(&ids.start));
            let cut_from = listed.unwrap_or(ids).start;
            Run { ids: ids.clone(), cut_from, per_process: operator.members_per_process.max(1) }
        })
    });
    runs.collect()
}
