//! Clients and processes that know only bits, among those that know more.

use futures::{StreamExt, stream, stream::BoxStream};
use quorate_client::{Identity, Value};
use quorate_proto::v1::{
    self,
    link_service_server::{LinkService, LinkServiceServer},
    quorum_service_client::QuorumServiceClient,
};
use quorate_runtime::Server;
use quorate_telemetry::{Metrics, Shape};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Request, Response, Status, Streaming, service::Routes};

use super::{disagree, packed};
use crate::{
    probe::{holds, quorum_member},
    support::{Layout, LocalCluster, Ran, instance, process},
};

#[tokio::test]
async fn a_client_that_knows_only_bits_goes_on_and_never_gets_a_wrong_one() {
    let cluster = packed(4, 1).start().await;
    let member = cluster.member(3);
    let mut watch = member.watch("");
    cluster.run("propose first yes").says(0, "decided 1");
    assert_eq!(watch.next().await.unwrap().instance().name(), "first");
    for member in 0..3 {
        cluster.run(&format!("propose bytes --text a --member {member}")).says(0, "\"a\"");
    }
    disagree(&cluster, "none").says(0, "decided none");
    holds(&cluster, 3, 3).await;
    cluster.run("propose last no").says(0, "decided 0");
    assert_eq!(watch.next().await.unwrap().instance().name(), "last");
    cluster.run("watch --count 4 --member 3").says(0, "decided none").says(0, "decided \"a\"");

    for name in ["bytes", "none"] {
        let refusals = [
            member.decision(name).await.unwrap_err(),
            member.wait(name).await.unwrap_err(),
            member.propose(&instance(name), Value::Zero).await.unwrap_err(),
        ];
        for refusal in refusals {
            assert_eq!(refusal.code(), Code::FailedPrecondition);
            assert!(refusal.to_string().contains("reads only bits"), "{refusal}");
        }
    }

    // What a released party or coordinator would ask.
    let mut quorum = QuorumServiceClient::new(cluster.channel("quorum-1", &Identity::Coordinator));
    let page = quorum.read_log(v1::ReadLogRequest::default()).await.unwrap().into_inner();
    assert!(page.decisions.iter().all(|each| ["first", "last"].contains(&&*each.instance)));
    assert!(!page.decisions.is_empty() && !page.any_value);
    let request = v1::LookUpRequest { instance: "bytes".into(), any_value: false };
    assert_eq!(quorum.look_up(request).await.unwrap().into_inner().decision, None);
    let request = v1::InspectRequest { member: 2, instance: "none".into(), any_value: false };
    let standing = quorum.inspect(request).await.unwrap().into_inner().standings.remove(0);
    assert_eq!((standing.decision, standing.input), (None, None));
}

/// A quorum process that answers a hello as release 0.1.0 does, and knows no call for bytes.
struct Released(CancellationToken);

#[tonic::async_trait]
impl LinkService for Released {
    type CarryStream = BoxStream<'static, Result<v1::CarryResponse, Status>>;

    async fn carry(
        &self,
        request: Request<Streaming<v1::CarryRequest>>,
    ) -> Result<Response<Self::CarryStream>, Status> {
        let welcome = v1::CarryResponse { incarnation: 1, ..Default::default() };
        let silence = request
            .into_inner()
            .filter_map(async |_| None)
            .take_until(self.0.clone().cancelled_owned());
        Ok(Response::new(stream::iter([Ok(welcome)]).chain(silence).boxed()))
    }
}

#[tokio::test]
async fn bytes_are_refused_until_all_but_t_of_the_quorum_are_upgraded() {
    let mut cluster = Layout::new(4, 1).create(|_| {});
    let [third, _] = [2, 3].map(|member| {
        let access = cluster.access(&quorum_member(member));
        let listen = access.topology.listen(process(&format!("quorum-{member}")).unwrap()).unwrap();
        let shape = Shape { parties: 4, tolerate: 1, role_members: 4, hosted: 1 };
        let metrics = Metrics::new("quorum", shape, &[], &[]);
        let server = Server::bind(listen.grpc, &access, metrics);
        let stop = CancellationToken::new();
        let routes = Routes::new(LinkServiceServer::new(Released(stop.clone())));
        (tokio::spawn(server.unwrap().serve(routes, &[], stop.clone())), stop)
    });
    for name in ["quorum-0", "quorum-1", "party-0", "party-3", "coordinator"] {
        cluster.start(name).await;
    }
    let too_many = "2 of the quorum's 4 members run a release that knows only bits";
    let mut lines =
        vec![("propose a --text b --member 0", too_many), ("propose a --text b", too_many)];
    lines.push(("propose a --text b --member 3", "quorum-3 runs a release that knows only bits"));
    // Off this thread, which serves the released processes.
    let run = async |cluster: &LocalCluster, line: &str| {
        let command = cluster.command(line.split_whitespace());
        Ran::from(tokio::process::Command::from(command).output().await.unwrap())
    };
    for (line, reason) in lines {
        run(&cluster, line).await.says(1, reason);
    }

    let (serving, stop) = third;
    stop.cancel();
    serving.await.unwrap().unwrap();
    cluster.start("quorum-2").await;
    run(&cluster, "propose a --text c")
        .await
        .says(0, "decided \"c\"")
        .says(0, "member 3 did not accept");
}
