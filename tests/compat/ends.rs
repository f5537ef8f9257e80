//! Each kind of port, as a path to open and the device at its far end.

use std::any::Any;
use std::ops::Deref;
use std::path::PathBuf;

use stopbit::sim::Cable;
use stopbit::{SerialPort, blocking};
use tokio::net::TcpListener;

pub struct Link {
    pub path: PathBuf,
    pub device: Box<dyn Deref<Target = SerialPort>>,
    /// Dropping it, and the device, hangs the port up.
    pub _rest: Box<dyn Any + Send>,
}

pub const SPEED: u32 = 3_000_000;

impl Link {
    pub async fn cable() -> Self {
        let cable = Cable::new();
        let device = SerialPort::open(cable.b().path(), SPEED).await.unwrap();
        Self {
            path: cable.a().path().into(),
            device: Box::new(Box::new(device)),
            _rest: Box::new(Unplugs(cable)),
        }
    }

    #[cfg(unix)]
    pub async fn pty() -> Self {
        let pty = stopbit::Pty::new().unwrap();
        Self { path: pty.path().into(), device: Box::new(pty), _rest: Box::new(()) }
    }

    /// A cable behind our own RFC 2217 server.
    pub async fn server() -> Self {
        let Self { path, device, _rest } = Self::cable().await;
        let served = SerialPort::open(path, SPEED).await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let path = format!("rfc2217://{}", listener.local_addr().unwrap()).into();
        tokio::spawn(async move {
            let (client, _) = listener.accept().await?;
            client.set_nodelay(true)?;
            stopbit::net::serve(std::sync::Arc::new(served), client).await
        });
        Self { path, device, _rest }
    }

    pub async fn all() -> Vec<Self> {
        vec![
            Self::cable().await,
            Self::server().await,
            #[cfg(unix)]
            Self::pty().await,
        ]
    }

    pub async fn open(&self) -> SerialPort {
        builder().open(&self.path).await.unwrap()
    }

    pub async fn open_blocking(&self) -> blocking::SerialPort {
        let path = self.path.clone();
        on_a_thread(move || builder().open_blocking(path).unwrap()).await
    }
}

struct Unplugs(Cable);

impl Drop for Unplugs {
    fn drop(&mut self) {
        self.0.a().unplug();
    }
}

fn builder() -> stopbit::Builder {
    SerialPort::builder().baud_rate(SPEED).allow_network(true).clone()
}

/// Starts blocking code at once, beside the runtime that plays the device.
pub fn on_a_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    let (result, receiver) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || result.send(work()).map_err(drop));
    async { crate::common::soon(receiver).await.expect("the thread panicked") }
}
