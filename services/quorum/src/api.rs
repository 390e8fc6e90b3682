//! The handlers of `QuorumService`.

use std::time::Duration;

use prost::Message;
use quorate_engine::{
    Decision, HELD_DIGESTS, PAGE_BLOCK_BYTES, PAGE_BLOCKS, PAGE_DECISIONS, PAGE_VALUE_BYTES,
};
use quorate_proto::v1::{self, quorum_service_server::QuorumService};
use quorate_runtime::{Caller, Cursor, Node, Stretch, caller, logged};
use tonic::{Request, Response, Status};

use crate::{standing, submit};

/// What a reader waits for each decision that it is served. An honest one pauses for longer by itself.
const TIME_FOR_EACH_DECISION: Duration = Duration::from_micros(40);
/// And for each byte of their values: about 32 MiB a second.
const TIME_FOR_EACH_BYTE: Duration = Duration::from_nanos(30);
/// A piece has two bitmaps of the quorum, and its reader has two pairings to do.
const PAGE_EVIDENCE: usize = 8;

pub(crate) struct Api(pub Node);

impl Api {
    /// `decisions` with their values, which take so many `bytes`, once `reader` may have those.
    async fn serve(
        &self,
        reader: &Caller,
        decisions: Vec<Decision>,
        bytes: usize,
    ) -> Result<Vec<v1::LoggedDecision>, Status> {
        if bytes > 0 {
            reader.pace(TIME_FOR_EACH_BYTE * bytes as u32).await;
            reader.make_room(bytes).await?;
        }
        let load = |decision| Ok(logged(&self.0.archive.with_bytes(decision)?));
        let served = decisions.into_iter().map(load).collect::<Result<Vec<_>, Status>>()?;
        self.count_served(&served);
        Ok(served)
    }

    /// Blocks from `height` on, once `reader` may have them `beside` so many other bytes.
    async fn stretch(
        &self,
        reader: &Caller,
        height: u64,
        beside: usize,
    ) -> Result<Stretch, Status> {
        let (count, bytes) =
            self.0.archive.measure_stretch(height, PAGE_BLOCKS, PAGE_BLOCK_BYTES)?;
        if count > 0 {
            reader.pace(TIME_FOR_EACH_BYTE * bytes as u32).await;
            reader.make_room(beside + bytes).await?;
        }
        Ok(self.0.archive.stretch(height, count)?)
    }

    fn count_served(&self, decisions: &[v1::LoggedDecision]) {
        if !decisions.is_empty() {
            let bytes = decisions.iter().map(Message::encoded_len).sum::<usize>();
            self.0.metrics.sent("catch_up", decisions.len() as u64, bytes as u64);
        }
    }
}

#[tonic::async_trait]
impl QuorumService for Api {
    async fn submit(
        &self,
        request: Request<v1::SubmitRequest>,
    ) -> Result<Response<v1::SubmitResponse>, Status> {
        let receipts = submit::bits(&self.0, &*caller(&request)?, request.into_inner()).await?;
        Ok(Response::new(v1::SubmitResponse { receipts }))
    }

    async fn submit_bytes(
        &self,
        request: Request<v1::SubmitBytesRequest>,
    ) -> Result<Response<v1::SubmitBytesResponse>, Status> {
        let receipts =
            submit::bytes(self.0.clone(), caller(&request)?, request.into_inner()).await?;
        Ok(Response::new(v1::SubmitBytesResponse { receipts }))
    }

    async fn inspect(
        &self,
        request: Request<v1::InspectRequest>,
    ) -> Result<Response<v1::InspectResponse>, Status> {
        let v1::InspectRequest { member, instance, any_value } = request.get_ref();
        submit::check_acts_for(&self.0, &*caller(&request)?, *member)?;
        let instance = (!instance.is_empty()).then(|| self.0.instance(instance, 0)).transpose()?;
        let inspection = self.0.engine.inspect(*member, instance).await?;
        Ok(Response::new(v1::InspectResponse {
            undecided: inspection.undecided as u64,
            decided: self.0.archive.head().position,
            standings: inspection
                .standings
                .iter()
                .map(|each| standing::to_proto(each, *any_value))
                .collect(),
        }))
    }

    async fn read_evidence(
        &self,
        request: Request<v1::ReadEvidenceRequest>,
    ) -> Result<Response<v1::ReadEvidenceResponse>, Status> {
        let v1::ReadEvidenceRequest { member, from } = *request.get_ref();
        submit::check_acts_for(&self.0, &*caller(&request)?, member)?;
        let rows = self.0.archive.evidence_from(from, PAGE_EVIDENCE + 1)?;
        let page = rows.iter().take(PAGE_EVIDENCE).map(|(_, evidence)| evidence.encode().into());
        let next = rows.get(PAGE_EVIDENCE).map(|(culprit, _)| *culprit);
        Ok(Response::new(v1::ReadEvidenceResponse { evidence: page.collect(), next }))
    }

    async fn read_log(
        &self,
        request: Request<v1::ReadLogRequest>,
    ) -> Result<Response<v1::ReadLogResponse>, Status> {
        let (
            reader,
            v1::ReadLogRequest { cursor, held, incarnation, any_value, blocks_from, epoch },
        ) = (caller(&request)?, request.into_inner());
        self.0.note_peer(&reader, incarnation, epoch);
        if held.len() > HELD_DIGESTS {
            return Err(Status::invalid_argument(format!(
                "a call takes at most {HELD_DIGESTS} digests"
            )));
        }
        // The caller may hold any bytes from whoever had this place before: they mean the beginning.
        let cursor: Cursor = String::from_utf8_lossy(&cursor).parse().unwrap_or_default();
        let from = self.0.archive.skip_held(self.0.archive.resume(cursor)?, &held)?;
        let page = self.0.archive.page(from, PAGE_DECISIONS)?;
        if !page.is_empty() {
            reader.pace(TIME_FOR_EACH_DECISION * page.len() as u32).await;
        }
        let (mut end, mut more) = (from, page.len() == PAGE_DECISIONS);
        let (mut decisions, mut bytes) = (Vec::new(), 0);
        for (head, decision) in page {
            if any_value || decision.certificate.value.is_bit() {
                let with_it = bytes + self.0.archive.value_bytes(&decision)?;
                if with_it > PAGE_VALUE_BYTES && !decisions.is_empty() {
                    more = true;
                    break;
                }
                bytes = with_it;
                decisions.push(decision);
            }
            end = head;
        }
        let (horizon, blocks) = match blocks_from {
            Some(height) => self.stretch(&reader, height, bytes).await?.encode(),
            None => Default::default(),
        };
        let decisions = self.serve(&reader, decisions, bytes).await?;
        let cursor = self.0.archive.cursor(end).to_string().into();
        let height = self.0.archive.extent().height;
        Ok(Response::new(v1::ReadLogResponse {
            decisions,
            cursor,
            more,
            any_value,
            height,
            blocks,
            horizon,
            epoch: self.0.access.cluster.epoch(),
        }))
    }

    async fn look_up(
        &self,
        request: Request<v1::LookUpRequest>,
    ) -> Result<Response<v1::LookUpResponse>, Status> {
        let v1::LookUpRequest { instance, any_value } = request.get_ref();
        let found = self.0.archive.decision(instance)?;
        let Some(found) = found.filter(|each| *any_value || each.certificate.value.is_bit()) else {
            return Ok(Response::new(v1::LookUpResponse { decision: None }));
        };
        let bytes = self.0.archive.value_bytes(&found)?;
        let decision = self.serve(&caller(&request)?, vec![found], bytes).await?.pop();
        Ok(Response::new(v1::LookUpResponse { decision }))
    }
}
