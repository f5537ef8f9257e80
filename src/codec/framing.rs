//! What `Frames` needs of a codec, beyond what tokio-util's `Decoder` can say.

use std::io;
use std::time::Duration;

use bytes::BytesMut;

use super::frame::{BadFrame, Item};

/// A way of finding frames that [`Frames`](super::Frames) can use: any codec of this module, or
/// [`IdleGap`](super::IdleGap).
///
/// It cannot be implemented outside this crate. For a format of your own, use a
/// [`PacketCodec`](super::PacketCodec).
pub trait Framing: Split {}

/// Why no more bytes will be added to those in the buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// The sender stopped: the file ended, or the line fell silent.
    Finished,
    /// A read failed, so the sender may have been in the middle of a frame.
    Interrupted,
}

/// The methods of `Framing`. Other crates cannot name this trait, so it is free to change.
pub trait Split {
    /// Takes the next item from `buf`.
    ///
    /// With an `ending` it is called until it returns `None`. By then `buf` is empty, and the next
    /// byte starts a new frame.
    fn split(&mut self, buf: &mut BytesMut, ending: Option<Ending>) -> io::Result<Option<Item>>;

    /// Records that a damaged byte arrived after those in `buf`, in which `split` found no item.
    ///
    /// Its frame is reported once: by the result of this call, or later by `split`.
    fn mark_damaged(&mut self, buf: &mut BytesMut) -> Option<BadFrame>;

    /// The silence that ends a frame, if the framing depends on one.
    fn idle_gap(&self) -> Option<Duration> {
        None
    }
}
