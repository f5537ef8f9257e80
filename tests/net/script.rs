//! Peers that follow a script. They share no code with the crate's Telnet.

use std::io;
use std::sync::{Arc, Mutex};

use stopbit::{Builder, SerialPort};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use crate::common::*;

pub const WILL: u8 = 251;
pub const WONT: u8 = 252;
pub const DO: u8 = 253;
pub const DONT: u8 = 254;
pub const IAC: u8 = 255;
pub const COM_PORT: u8 = 44;

#[derive(Clone, Debug, PartialEq)]
pub enum Said {
    Byte(u8),
    Option(u8, u8),
    /// A COM port command: its number, then its value.
    Command(Vec<u8>),
    End,
}

pub async fn listen(stream: &mut (impl AsyncRead + Unpin)) -> Said {
    let said = async {
        io::Result::Ok(match stream.read_u8().await? {
            IAC => match stream.read_u8().await? {
                IAC => Said::Byte(IAC),
                250 => {
                    assert_eq!(stream.read_u8().await?, COM_PORT);
                    let mut body = Vec::new();
                    loop {
                        let byte = stream.read_u8().await?;
                        if byte == IAC && stream.read_u8().await? == 240 {
                            break Said::Command(body);
                        }
                        body.push(byte);
                    }
                }
                verb => Said::Option(verb, stream.read_u8().await?),
            },
            byte => Said::Byte(byte),
        })
    };
    said.await.unwrap_or(Said::End)
}

pub fn escaped(data: &[u8]) -> Vec<u8> {
    data.iter().flat_map(|&byte| [byte; 2].into_iter().take(1 + usize::from(byte == IAC))).collect()
}

pub fn command(body: &[u8]) -> Vec<u8> {
    [&[IAC, 250, COM_PORT], &escaped(body)[..], &[IAC, 240]].concat()
}

/// What a server that keeps to the RFC, and takes whatever it is given, says to `said`.
pub fn by_the_book(said: &Said) -> Vec<u8> {
    match said {
        Said::Option(WILL, option) => vec![IAC, DO, *option],
        Said::Option(DO, option) => vec![IAC, WILL, *option],
        Said::Command(body) => match body[..] {
            [1, 0, 0, 0, 0] => command(&[101, 0, 0, 0x12, 0xc0]),
            [2, 0] => command(&[102, 7]),
            [code @ 3..=5, 0] => command(&[code + 100, 2]),
            [5, query @ (7 | 10)] => command(&[105, query + 1]),
            [7] => command(&[107, 0x10]),
            [8 | 9] => vec![],
            _ => command(&[&[body[0] + 100], &body[1..]].concat()),
        },
        _ => vec![],
    }
}

pub fn allowed() -> Builder {
    SerialPort::builder().allow_network(true).clone()
}

/// Options under which an answer is given up on after a second.
pub fn impatient() -> Builder {
    allowed().network_timeout(ms(1000)).clone()
}

pub async fn listener(scheme: &str) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    (listener, url)
}

#[track_caller]
pub fn says(error: io::Error, words: &[&str]) {
    assert!(words.iter().all(|words| error.to_string().contains(words)), "{words:?}: {error}");
}

/// A server for one connection.
pub struct Server {
    pub url: String,
    heard: Arc<Mutex<Vec<Said>>>,
    output: mpsc::UnboundedSender<Option<Vec<u8>>>,
}

impl Server {
    pub async fn plain() -> Self {
        Self::with(|_| None).await
    }

    /// One that answers with what `habit` returns, and by the book where that is `None`.
    pub async fn with(mut habit: impl FnMut(&Said) -> Option<Vec<u8>> + Send + 'static) -> Self {
        let (listener, url) = listener("rfc2217").await;
        let (output, mut to_send) = mpsc::unbounded_channel::<Option<Vec<u8>>>();
        let (heard, answers) = (Arc::new(Mutex::new(Vec::new())), output.clone());
        let log = heard.clone();
        tokio::spawn(async move {
            let (stream, _) = listener.accept().await.unwrap();
            stream.set_nodelay(true).unwrap();
            let (from, mut to) = stream.into_split();
            tokio::spawn(async move {
                while let Some(Some(bytes)) = to_send.recv().await {
                    let _ = to.write_all(&bytes).await;
                }
            });
            let mut from = BufReader::new(from);
            loop {
                let said = listen(&mut from).await;
                log.lock().unwrap().push(said.clone());
                if said == Said::End {
                    break answers.send(None);
                }
                let _ = answers.send(Some(habit(&said).unwrap_or_else(|| by_the_book(&said))));
            }
        });
        Self { url, heard, output }
    }

    /// One with a habit for commands only.
    pub async fn answering(
        mut habit: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + 'static,
    ) -> Self {
        Self::with(move |said| if let Said::Command(body) = said { habit(body) } else { None })
            .await
    }

    pub async fn try_open(&self, options: &Builder) -> io::Result<SerialPort> {
        soon(options.open(&self.url)).await
    }

    pub async fn open(&self) -> SerialPort {
        self.try_open(&allowed()).await.unwrap()
    }

    pub fn say(&self, bytes: &[u8]) {
        self.output.send(Some(bytes.to_vec())).unwrap();
    }

    pub fn close(&self) {
        self.output.send(None).unwrap();
    }

    /// What has been heard since the last call.
    pub fn heard(&self) -> Vec<Said> {
        std::mem::take(&mut self.heard.lock().unwrap())
    }

    /// The commands among that.
    pub fn commands(&self) -> Vec<Vec<u8>> {
        let body = |said| if let Said::Command(body) = said { Some(body) } else { None };
        self.heard().into_iter().filter_map(body).collect()
    }

    pub async fn hears(&self, said: Said) {
        let what = format!("the server hears {said:?}");
        eventually(&what, || self.heard.lock().unwrap().contains(&said)).await;
    }

    /// Asserts that bytes still cross in both directions.
    pub async fn carries(&self, port: &SerialPort) {
        self.say(b"<");
        assert_eq!(take(port, 1).await, b"<");
        soon(port.write_all(b">")).await.unwrap();
        self.hears(Said::Byte(b'>')).await;
    }
}
