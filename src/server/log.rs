//! Standard error as a log that never makes a request wait, however slowly it is read.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

/// With this many lines unread, further ones are dropped.
const BACKLOG: usize = 8192;

enum Message {
    Line(Vec<u8>),
    /// Is dropped once all lines before it are written.
    Mark(#[expect(dead_code, reason = "dropping it is the signal")] mpsc::Sender<()>),
}

#[derive(Clone)]
pub struct Log(SyncSender<Message>);

/// Gives the log a moment to catch up when it is dropped.
pub struct Flush(Log);

impl Log {
    pub fn start() -> (Self, Flush) {
        let (sender, receiver) = mpsc::sync_channel(BACKLOG);
        std::thread::spawn(move || write_lines(receiver));
        (Self(sender.clone()), Flush(Self(sender)))
    }
}

fn write_lines(messages: Receiver<Message>) {
    for message in messages {
        if let Message::Line(line) = message {
            // A log on a full disk is no reason to stop.
            let _ = io::stderr().write_all(&line);
        }
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = self.0.try_send(Message::Line(line.to_vec()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let (mark, passed) = mpsc::channel();
        let _ = self.0.try_send(Message::Mark(mark));
        let _ = passed.recv_timeout(Duration::from_secs(1));
        Ok(())
    }
}

impl Drop for Flush {
    fn drop(&mut self) {
        let _ = self.0.flush();
    }
}
