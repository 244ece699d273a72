//! Reads and writes one client's TCP or TLS stream, without ever blocking.

use std::io::{self, ErrorKind, IoSlice, Read, Write};

use mio::{Interest, Registry, net::TcpStream};
use rustls::ServerConnection;

use super::{
    accept::{AcceptedStream, StreamSlots},
    source::{Remaining, Source},
};
use crate::machine::{FiveTuple, Frame, StreamId, Transport};

/// Once this much is waiting to be written, a slow client loses whole frames, as it would over UDP.
/// Nobody else has to wait for it.
const MAX_BACKLOG_BYTES: usize = 256 * 1024;
/// The capacity that a buffer keeps when it becomes empty.
const MAX_SPARE_BYTES: usize = 4096;

/// One client's stream, with what is half read from it and half written to it.
pub(super) struct Stream {
    five_tuple: FiveTuple,
    socket: TcpStream,
    /// The TLS session, or `None` for plain TCP.
    tls: Option<Box<ServerConnection>>,
    /// The start of a frame whose end has not arrived.
    partial_frame: Vec<u8>,
    /// The bytes that the socket has not taken yet. Over TLS they are already encrypted.
    backlog: Vec<u8>,
    _slots: StreamSlots,
}

/// What one call of [`Stream::read`] has found.
pub(super) struct Received {
    /// How many bytes at the start of the buffer are filled.
    pub length: usize,
    pub remaining: Remaining,
}

/// What has become of a frame that was given to [`Stream::queue`].
pub(super) enum Queued {
    /// It is the first in the backlog, so the caller must see to it that the stream is flushed.
    First,
    /// It waits behind others, for which a flush is already due.
    BehindOthers,
    /// It was dropped, because the backlog is full or the TLS session has failed.
    Dropped,
}

impl Stream {
    /// Takes an accepted stream over, and registers it for events under `id`.
    pub(super) fn new(
        accepted: AcceptedStream,
        id: StreamId,
        registry: &Registry,
    ) -> io::Result<Self> {
        let mut socket = TcpStream::from_std(accepted.socket);
        let interest = Interest::READABLE | Interest::WRITABLE;
        registry.register(&mut socket, Source::Stream(id).into(), interest)?;

        Ok(Self {
            five_tuple: FiveTuple {
                client: accepted.client,
                transport: Transport::Stream(id),
            },
            socket,
            tls: accepted.tls.map(Box::new),
            partial_frame: Vec::new(),
            backlog: Vec::new(),
            _slots: accepted.slots,
        })
    }

    pub(super) fn five_tuple(&self) -> FiveTuple {
        self.five_tuple
    }

    /// Fills `buffer` with the partial frame that was kept, followed by what has arrived since.
    ///
    /// The buffer must be larger than the largest frame. The end of the stream is an error.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<Received> {
        let (kept, free) = buffer.split_at_mut(self.partial_frame.len());
        kept.copy_from_slice(&self.partial_frame);

        let arrived = match &mut self.tls {
            Some(tls) => read_plaintext(tls, &mut self.socket, free)?,
            None => unless_blocked(self.socket.read(free))?,
        };

        // Even a short read does not show that the stream is drained, because the stream's end may
        // be waiting behind the data.
        let remaining = match arrived {
            Some(_) => Remaining::MaybeMore,
            None => Remaining::Nothing,
        };
        Ok(Received {
            length: kept.len() + arrived.unwrap_or(0),
            remaining,
        })
    }

    /// Keeps the start of a frame, which may be empty, for the next [`Stream::read`].
    pub(super) fn keep_partial_frame(&mut self, bytes: &[u8]) {
        self.partial_frame.clear();
        self.partial_frame.extend_from_slice(bytes);
        if bytes.is_empty() {
            self.partial_frame.shrink_to(MAX_SPARE_BYTES);
        }
    }

    /// Adds a frame to the backlog, which [`Stream::flush`] writes.
    pub(super) fn queue(&mut self, frame: Frame<'_>) -> Queued {
        if self.backlog.len() >= MAX_BACKLOG_BYTES {
            return Queued::Dropped;
        }

        let was_empty = self.backlog.is_empty();
        match self.append_to_backlog(frame) {
            Ok(()) if was_empty => Queued::First,
            Ok(()) => Queued::BehindOthers,
            Err(_) => Queued::Dropped,
        }
    }

    /// Appends a frame to the backlog, encrypted if the stream is TLS.
    fn append_to_backlog(&mut self, frame: Frame<'_>) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            for part in frame.parts() {
                self.backlog.extend_from_slice(part);
            }
            return Ok(());
        };

        // One write makes one TLS record of the frame. Some clients, coturn's among them, take
        // whatever one read gives them for one frame.
        let parts = frame.parts().map(IoSlice::new);
        let _written = tls.writer().write_vectored(&parts)?;
        self.collect_tls_records()
    }

    /// Moves the records that the TLS session wants to send into the backlog.
    fn collect_tls_records(&mut self) -> io::Result<()> {
        if let Some(tls) = &mut self.tls {
            while tls.wants_write() {
                tls.write_tls(&mut self.backlog)?;
            }
        }
        Ok(())
    }

    /// Writes as much of the backlog as the socket takes. An event says when it takes more.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.collect_tls_records()?;

        while !self.backlog.is_empty() {
            let Some(written) = unless_blocked(self.socket.write(&self.backlog))? else {
                return Ok(());
            };
            self.backlog.drain(..written);
        }

        self.backlog.shrink_to(MAX_SPARE_BYTES);
        Ok(())
    }
}

/// Reads decrypted bytes into `buffer`, and gives their number, or `None` if nothing has arrived.
/// The number is 0 if something has arrived that does not complete a record of data.
fn read_plaintext(
    tls: &mut ServerConnection,
    socket: &mut TcpStream,
    buffer: &mut [u8],
) -> io::Result<Option<usize>> {
    if let Some(length) = unless_blocked(tls.reader().read(buffer))? {
        return Ok(Some(length));
    }

    if unless_blocked(tls.read_tls(socket))?.is_none() {
        return Ok(None);
    }
    tls.process_new_packets().map_err(io::Error::other)?;

    let length = unless_blocked(tls.reader().read(buffer))?;
    Ok(Some(length.unwrap_or(0)))
}

/// The number of bytes that a read or write moved, or `None` if it would have blocked. Moving no
/// bytes means that the stream has ended, which becomes an error.
fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(length) => Ok(Some(length)),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        Err(error) => Err(error),
    }
}
