//! The settings file, and the topology that follows from it.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream},
};

use quorate_config::{Addresses, Packing, Process, Settings, Topology, bind, text};
use quorate_protocol::Role;

use crate::{PACKING, cluster};

#[test]
fn it_reads_the_same_however_it_was_saved() {
    let (_, settings) = cluster();
    let plain = settings.to_toml().unwrap();
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for bytes in [
        plain.clone().into_bytes(),
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(&plain, u16::to_le_bytes),
    ] {
        assert_eq!(Settings::from_toml(&text::decode(&bytes).unwrap()).unwrap(), settings);
    }
    assert!(text::decode(b"one\n# caf\xe9\n").unwrap_err().to_string().contains("line 2"));
}

#[test]
fn a_mistake_is_named() {
    let good = cluster().1.to_toml().unwrap();
    let error =
        |from, to| Settings::from_toml(&good.replacen(from, to, 1)).unwrap_err().to_string();
    for (key, misspelt) in [("delta", "detla"), ("name_bytes", "name_byte"), ("metrics", "metric")]
    {
        let line = good.lines().position(|line| line.starts_with(key)).unwrap() + 1;
        let message = error(key, misspelt);
        assert!(
            message.contains(&format!("line {line},"))
                && message.contains(&format!("`{misspelt}`")),
            "{message}"
        );
    }
    assert!(error("version = 1", "version = 2\nnew = 1").contains("version 2 is unknown"));
    assert!(error("200ms", "0ms").contains("from 1ms"));
    assert!(
        error("name_bytes = 255", "name_bytes = 0").contains("name_bytes must be from 1 to 255")
    );
}

#[test]
fn every_member_has_one_host_and_every_process_its_own_ports() {
    let (deal, settings) = cluster();
    let topology = Topology::new(&deal.manifest, &settings).unwrap();
    for (role, members) in
        [(Role::Quorum, 7), (Role::Relayer, deal.manifest.plan.relayers()), (Role::Party, 10)]
    {
        assert!(
            topology.processes(role).flat_map(|process| topology.members(process)).eq(0..members)
        );
        assert!(
            (0..members).all(|id| topology.members(topology.host(role, id).unwrap()).contains(&id))
        );
        assert_eq!(topology.host(role, members), None);
    }
    let listens = topology
        .all_processes()
        .map(|process| topology.listen(process))
        .chain([topology.coordinator_listen()]);
    let ports: BTreeSet<_> = listens
        .flatten()
        .flat_map(|listen| [listen.grpc.port(), listen.metrics.unwrap().port()])
        .collect();
    assert!(ports.into_iter().map(u32::from).eq(7400..7400 + PACKING.ports(&deal.manifest)));

    for processes in 4..40 {
        let used = Packing::within(&deal.manifest, processes).ports(&deal.manifest) / 2;
        assert!(used <= processes, "{used} of {processes}");
    }
    assert_eq!(Packing::within(&deal.manifest, 40), Packing::NONE);
}

#[test]
fn addresses_are_templates_or_lists() {
    let (deal, mut settings) = cluster();
    let mut with = |addresses| {
        settings.party.address = addresses;
        Topology::new(&deal.manifest, &settings)
    };
    let last = Process { role: Role::Party, index: 2 };
    let named = with("party-{i}.test:{7400 + i}".into()).unwrap();
    assert_eq!(named.address(last), "party-2.test:7402");
    assert_eq!(named.listen(last).unwrap().grpc.to_string(), "[::]:7402");
    assert_eq!(with("host:{7400 + 3*i}".into()).unwrap().address(last), "host:7406");
    let grouped = with("party-{i/2}-{ i % 2 }.test:7400".into()).unwrap();
    let addresses: Vec<_> =
        grouped.processes(Role::Party).map(|pod| grouped.address(pod)).collect();
    assert_eq!(addresses, ["party-0-0.test:7400", "party-0-1.test:7400", "party-1-0.test:7400"]);
    let list = |count| Addresses::List((1..=count).map(|port| format!("[::1]:{port}")).collect());
    assert_eq!(with(list(3)).unwrap().listen(last).unwrap().grpc.to_string(), "[::1]:3");

    for (bad, reason) in [
        (list(2), "no address for process 2"),
        ("localhost:7400".into(), "share one address"),
        ("localhost:{65534+i}".into(), "port from 1 to 65535"),
        ("host-{i%2}:1".into(), "share one address"),
        ("host-{i/2}:1".into(), "share one address"),
        ("host:{7400+0*i}".into(), "share one address"),
        ("host:{1+4294967295*i}".into(), "in braces"),
        ("host-{i/0}:1".into(), "in braces"),
        ("host-{1+i%2}:1".into(), "in braces"),
        ("host-{ié}:1".into(), "in braces"),
        ("localhost:{j}".into(), "in braces"),
        ("https://host-{i}:1".into(), "not host:port"),
    ] {
        let message = with(bad).unwrap_err().to_string();
        assert!(message.starts_with("[party]") && message.contains(reason), "{message}");
    }
}

#[test]
fn a_name_is_served_in_every_family_that_the_system_has() {
    let (deal, mut settings) = cluster();
    settings.coordinator.address = "coordinator.test:7400".into();
    let listen = Topology::new(&deal.manifest, &settings).unwrap().coordinator_listen().unwrap();
    let listener = bind((listen.grpc.ip(), 0).into()).unwrap();
    let port = listener.local_addr().unwrap().port();
    for loopback in [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()] {
        let exists = TcpListener::bind((loopback, 0)).is_ok();
        assert_eq!(TcpStream::connect((loopback, port)).is_ok(), exists, "{loopback}");
    }
    assert!(bind((listen.grpc.ip(), port).into()).is_err());
}
