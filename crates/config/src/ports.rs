//! Free ports for a cluster on this machine.

use std::{
    io,
    net::{Ipv4Addr, TcpListener, UdpSocket},
    ops::Range,
};

use crate::ConfigError;

/// Below the ports that Linux and macOS hand to outgoing connections.
const CANDIDATES: Range<u32> = 10_000..32_000;
const STRIDE: u32 = 16;
const TRIES: u32 = 200;

/// Consecutive TCP ports on 127.0.0.1 that were free when it was made.
///
/// While it lives it holds some UDP ports of the same numbers. They keep other blocks out, even
/// while a process is down and its TCP port is free.
#[derive(Debug)]
pub struct PortBlock {
    first: u16,
    _claims: Vec<UdpSocket>,
}

impl PortBlock {
    /// Finds `count` ports.
    pub fn reserve(count: u32) -> Result<Self, ConfigError> {
        let starts = (CANDIDATES.end - CANDIDATES.start).saturating_sub(count) / STRIDE;
        let mut failure = io::Error::other(format!("{count} are too many"));
        for _ in 0..TRIES {
            let draw =
                getrandom::u32().map_err(|error| ConfigError::Ports(io::Error::other(error)))?;
            let Some(start) = draw.checked_rem(starts) else { break };
            let first = CANDIDATES.start + start * STRIDE;
            match Self::claim(first as u16..(first + count) as u16) {
                Ok(block) => return Ok(block),
                Err(error) => failure = error,
            }
        }
        Err(ConfigError::Ports(failure))
    }

    /// The lowest port.
    pub fn first(&self) -> u16 {
        self.first
    }

    fn claim(ports: Range<u16>) -> io::Result<Self> {
        let claims = ports.clone().step_by(STRIDE as usize);
        let claims = claims.map(|port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port)));
        let block = Self { first: ports.start, _claims: claims.collect::<io::Result<_>>()? };
        for port in ports {
            TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        }
        Ok(block)
    }
}
