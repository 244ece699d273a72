//! A client's TCP or TLS connection.

use std::{
    io::{self, ErrorKind, IoSlice, Read, Write},
    net::IpAddr,
};

use actrix_host::Slot;
use mio::{Interest, Registry, net::TcpStream};
use rustls::ServerConnection;
use tokio::sync::OwnedSemaphorePermit;

use super::{accept::Accepted, io::Source};
use crate::machine::{Client, Now, Via};

/// Beyond this a slow client loses whole frames, as it would over UDP, and nobody else waits.
const MAX_BACKLOG_BYTES: usize = 256 * 1024;
/// What an emptied buffer may keep.
const SPARE_BYTES: usize = 4096;

pub(super) struct Stream {
    pub client: Client,
    /// The last second at which it had an allocation, or was new.
    pub useful_at: u64,
    socket: TcpStream,
    tls: Option<Box<ServerConnection>>,
    /// The start of a frame whose end has not come.
    partial: Vec<u8>,
    backlog: Vec<u8>,
    _slots: (OwnedSemaphorePermit, Slot<IpAddr>),
}

/// `None` if it would block.
fn ready(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Stream {
    pub(super) fn new(
        accepted: Accepted,
        id: u64,
        registry: &Registry,
        now: Now,
    ) -> io::Result<Self> {
        let mut socket = TcpStream::from_std(accepted.socket);
        registry.register(
            &mut socket,
            Source::Stream(id).into(),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        Ok(Self {
            client: Client {
                address: accepted.address,
                via: Via::Stream(id),
            },
            useful_at: now.seconds,
            tls: accepted.tls.map(Box::new),
            partial: Vec::new(),
            backlog: Vec::new(),
            _slots: accepted.slots,
            socket,
        })
    }

    /// Puts the unfinished frame and what has arrived into `buffer`. Gives their length, and whether more may wait.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<(usize, bool)> {
        let (kept, free) = buffer.split_at_mut(self.partial.len());
        kept.copy_from_slice(&self.partial);
        let read = match &mut self.tls {
            None => ready(self.socket.read(free))?,
            Some(tls) => match ready(tls.reader().read(free))? {
                Some(read) => Some(read),
                None if ready(tls.read_tls(&mut self.socket))?.is_some() => {
                    tls.process_new_packets().map_err(io::Error::other)?;
                    Some(ready(tls.reader().read(free))?.unwrap_or(0))
                }
                None => None,
            },
        };
        // A short read does not show that the stream is drained: its end may be waiting behind the data.
        Ok((kept.len() + read.unwrap_or(0), read.is_some()))
    }

    pub(super) fn keep(&mut self, partial: &[u8]) {
        self.partial.clear();
        self.partial.extend_from_slice(partial);
        if partial.is_empty() {
            self.partial.shrink_to(SPARE_BYTES);
        }
    }

    /// `None` if the frame was dropped; otherwise whether it is the first in line, and needs a flush.
    pub(super) fn queue(&mut self, parts: [&[u8]; 3]) -> Option<bool> {
        let waiting = Some(self.backlog.len()).filter(|waiting| *waiting < MAX_BACKLOG_BYTES)?;
        match &mut self.tls {
            // A record for each frame: some clients, coturn's among them, take whatever one read gives for one frame.
            Some(tls) => _ = tls.writer().write_vectored(&parts.map(IoSlice::new)).ok()?,
            None => parts
                .iter()
                .for_each(|part| self.backlog.extend_from_slice(part)),
        }
        self.take_records().ok()?;
        Some(waiting == 0)
    }

    fn take_records(&mut self) -> io::Result<()> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut self.backlog)?;
        }
        Ok(())
    }

    /// Writes as much as the socket takes; an event says when it takes more.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.take_records()?;
        while !self.backlog.is_empty() {
            let Some(taken) = ready(self.socket.write(&self.backlog))? else {
                return Ok(());
            };
            self.backlog.drain(..taken);
        }
        self.backlog.shrink_to(SPARE_BYTES);
        Ok(())
    }
}
