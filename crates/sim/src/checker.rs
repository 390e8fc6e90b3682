//! Judges a run from the outside.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use quorate_crypto::{Notary, SecretKeys};
use quorate_protocol::{
    Agreement, Basis, Certificate, MemberId, Message, Session, Statement, ValueId,
};
use quorate_report::{CertificateHex, Report};

use crate::{
    Assembler, Scenario,
    queue::{Time, in_rounds},
};

/// What the checker must be told about a run that is over.
pub(crate) struct Facts<'a> {
    /// For each member.
    pub is_faulty: &'a [bool],
    pub secrets: &'a [SecretKeys],
    /// What the honest members of the quorum proposed.
    pub proposed: BTreeSet<ValueId>,
    /// Whether enough did that every honest member must decide.
    pub must_decide: bool,
}

/// Watches one instance in one epoch. It knows members by their ranks.
pub(crate) struct Checker {
    session: Session,
    /// Its own, so that it takes no member's word for a signature.
    notary: Notary,
    /// When each member decided, and which of `values`.
    decisions: Vec<Option<(Time, u32)>>,
    values: Vec<ValueId>,
    /// A valid certificate for each value that has one, whoever showed it. Anyone can check a
    /// certificate, so two break agreement even if all honest members decide alike.
    certificates: BTreeMap<ValueId, Certificate>,
    /// The values that have one in an earlier epoch, shown or hidden: its basis, and that epoch.
    inherited: BTreeMap<ValueId, (Basis, u32)>,
    earlier_hex: Option<CertificateHex>,
    assembler: Assembler,
    /// What each honest member has signed: (member, domain, view or round) → statement.
    signed: HashMap<(MemberId, u8, Option<u32>), Statement>,
    blamed: BTreeSet<MemberId>,
    violations: BTreeSet<String>,
}

impl Checker {
    pub fn new(session: Session) -> Self {
        Self {
            notary: session.cluster().notary(),
            decisions: vec![None; session.cluster().params().n() as usize],
            values: Vec::new(),
            certificates: BTreeMap::new(),
            inherited: BTreeMap::new(),
            earlier_hex: None,
            assembler: Assembler::new(session.clone()),
            signed: HashMap::new(),
            blamed: BTreeSet::new(),
            violations: BTreeSet::new(),
            session,
        }
    }

    pub fn violation(&mut self, sentence: String) {
        self.violations.insert(sentence);
    }

    pub fn decided(&mut self, member: MemberId, value: ValueId, now: Time) {
        if !self.values.contains(&value) {
            self.values.push(value);
        }
        let index = self.values.iter().take_while(|each| **each != value).count();
        self.decisions[member as usize] = Some((now, index as u32));
    }

    /// Returns whether its value is known to be certified.
    pub fn saw_certificate(&mut self, certificate: Certificate) -> bool {
        let value = certificate.value;
        if !self.certificates.contains_key(&value)
            && certificate.verify(&self.session, &self.notary).is_some()
        {
            self.certificates.insert(value, certificate);
        }
        self.certificates.contains_key(&value)
    }

    /// Takes over what the checker of an earlier epoch has found, given that epoch's members.
    pub fn inherit(&mut self, earlier: Self, is_faulty: &[bool], secrets: &[SecretKeys]) {
        let (hidden, epoch) =
            (earlier.hidden(is_faulty, secrets), earlier.session.cluster().epoch());
        for (value, certificate) in earlier.certificates.iter().chain(&hidden) {
            self.inherited.entry(*value).or_insert((certificate.basis, epoch));
        }
        let shown = earlier.certificates.values().next().cloned();
        self.earlier_hex = self.earlier_hex.take().or_else(|| earlier.in_hex(shown?));
        self.violations.extend(earlier.violations);
    }

    pub fn blamed(&mut self, member: MemberId) {
        self.blamed.insert(member);
    }

    /// An honest member never signs two values in one place, restarts or not.
    pub fn sent(&mut self, member: MemberId, message: &Message) {
        self.assembler.observe(member, message);
        let params = *self.session.cluster().params();
        for signed in message.signatures(&params).into_iter().filter(|signed| signed.is_own) {
            let (domain, number, _) = signed.statement.parts();
            let first =
                self.signed.entry((member, domain as u8, number)).or_insert(signed.statement);
            let is_consistent = match signed.statement {
                Statement::Input(_) if params.agreement() == Agreement::SyncBa => true,
                // What it has decided may grow while an epoch closes.
                Statement::Outside(_) | Statement::Close(_) => true,
                statement => statement == *first,
            };
            if !is_consistent {
                self.violation(format!(
                    "member {member} signed against itself: {:?}",
                    signed.statement
                ));
            }
        }
    }

    pub fn name(&self) -> &str {
        self.session.instance().name()
    }

    pub fn all_decided(&self, is_faulty: &[bool]) -> bool {
        self.decisions.iter().zip(is_faulty).all(|(decision, faulty)| *faulty || decision.is_some())
    }

    /// The certificates that nobody has shown, and that the adversary could assemble.
    pub fn hidden(
        &self,
        is_faulty: &[bool],
        secrets: &[SecretKeys],
    ) -> BTreeMap<ValueId, Certificate> {
        let faulty_keys = secrets.iter().filter(|each| is_faulty[each.member() as usize]);
        let mut hidden = self.assembler.certificates(faulty_keys);
        hidden.retain(|value, _| !self.certificates.contains_key(value));
        hidden
    }

    /// The values that have a certificate, shown or hidden.
    pub fn certified(&self, is_faulty: &[bool], secrets: &[SecretKeys]) -> Vec<ValueId> {
        let hidden = self.hidden(is_faulty, secrets).into_keys();
        self.certificates.keys().copied().chain(hidden).collect()
    }

    /// What it has found wrong in what honest members sent.
    pub fn into_violations(self) -> impl Iterator<Item = String> {
        self.violations.into_iter()
    }

    /// Adds this instance's verdict to `report`. If it was decided, returns how, and how many rounds
    /// the last honest member took.
    pub fn judge(mut self, facts: &Facts<'_>, report: &mut Report) -> Option<(Basis, f64)> {
        let hidden = self.hidden(facts.is_faulty, facts.secrets);
        let mut seen: BTreeSet<_> = self
            .certificates
            .keys()
            .chain(hidden.keys())
            .chain(self.inherited.keys())
            .copied()
            .collect();
        let (mut decided, mut last, mut held) = (0, None, BTreeSet::new());
        let honest = self.decisions.iter().zip(facts.is_faulty).filter(|(_, faulty)| !**faulty);
        for (time, value) in honest.filter_map(|(decision, _)| *decision) {
            let value = self.values[value as usize];
            if report.value.is_none() && report.kind.is_none() {
                report.value = value.bit().map(u8::from);
                report.kind = (!value.is_bit()).then(|| value.kind().to_owned());
                report.sha256 = value.digest().map(|digest| digest.to_string());
            }
            report.decision_times.record(in_rounds(time), 1);
            (decided, last) = (decided + 1, last.max(Some(time)));
            held.insert(value);
        }
        seen.extend(&held);
        let agreement = seen.len() < 2;
        let validity = seen.iter().all(|value| value.is_valid_for(&facts.proposed));
        let undecided = if facts.must_decide { report.honest - decided } else { 0 };
        let failures = [
            (!agreement).then(|| "two values were decided or certified".to_owned()),
            (held.len() > 1).then(|| "honest members decided differently".to_owned()),
            (!validity).then(|| {
                "what was decided does not follow from the honest quorum members' inputs".to_owned()
            }),
            (undecided > 0).then(|| format!("{undecided} honest members never decided")),
            (self.blamed.iter().find(|member| !facts.is_faulty[**member as usize]))
                .map(|member| format!("honest member {member} was blamed")),
        ];
        self.violations.extend(failures.into_iter().flatten());
        if !agreement || !validity {
            self.violations.extend(hidden.values().map(|Certificate { value, basis, .. }| {
                format!("the adversary could assemble a certificate for {value}: {basis:?}")
            }));
            self.violations.extend(self.inherited.iter().map(|(value, (basis, epoch))| {
                format!(
                    "epoch {epoch} has, or could assemble, a certificate for {value}: {basis:?}"
                )
            }));
        }
        report.agreement &= agreement;
        report.validity &= validity;
        report.termination &= undecided == 0;
        report.decided = report.decided.min(report.honest - undecided);
        let certificate = self.certificates.values().next().cloned();
        report.certificate = report
            .certificate
            .take()
            .or_else(|| self.in_hex(certificate.clone()?))
            .or(self.earlier_hex);
        let inherited = self.inherited.values().next().map(|(basis, _)| *basis);
        report.violations.extend(self.violations);
        Some((certificate.map(|it| it.basis).or(inherited)?, in_rounds(last?)))
    }

    /// With f ≤ n−k, SyncBA decides within 11(2f+1) rounds and 22n(2f+1) + 3nf messages.
    pub fn check_sync_bounds(scenario: &Scenario, report: &mut Report) {
        // A member that restarts has missed rounds, which in SyncBA is a fault.
        let (params, faults) =
            (scenario.params, report.faults + u32::from(scenario.crash.is_some()));
        if params.agreement() != Agreement::SyncBa || faults > params.n() - params.vote_threshold()
        {
            return;
        }
        let (n, f) = (u64::from(params.n()), u64::from(faults));
        let (rounds, messages) = (11 * (2 * f + 1), 22 * n * (2 * f + 1) + 3 * n * f);
        if report.rounds() > Some(rounds as f64) || report.messages.total > messages {
            report
                .violations
                .push(format!("SyncBA exceeded {rounds} rounds or {messages} messages"));
        }
    }

    pub fn in_hex(&self, certificate: Certificate) -> Option<CertificateHex> {
        let claim = certificate.claim(&self.session)?;
        Some(CertificateHex {
            public_key: self.notary.keys().key_of(&claim)?.to_string(),
            message: hex::encode(claim.payload.as_bytes()),
            signature: claim.signature.to_string(),
        })
    }
}
