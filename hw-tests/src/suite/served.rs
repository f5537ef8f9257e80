//! The rig's port behind our RFC 2217 server, driven by our client.

use std::sync::Arc;

use serde_json::json;
use stopbit::{Event, Line, SerialPort};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::{BreakBit, outputs};
use crate::common::*;
use crate::net::allowed;
use crate::qemu::qmp;
use crate::rig::{Chip, Rig};

/// Returns a client of `port`, and the server's task.
async fn serve(port: &Arc<SerialPort>) -> (SerialPort, JoinHandle<std::io::Result<()>>) {
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), port.clone());
    let url = format!("rfc2217://{}", listener.local_addr().unwrap());
    let serving = async move { stopbit::net::serve(port, listener.accept().await?.0).await };
    let serving = tokio::spawn(serving);
    (soon(allowed().baud_rate(115_200).open(url)).await.unwrap(), serving)
}

async fn a_clients_break_reaches_the_chip_and_ends_with_the_connection(rig: &Rig) {
    let port = Arc::new(rig.ends().await.apart().0);
    let ((client, serving), mut bit) = (serve(&port).await, BreakBit::follow(rig));
    for on in [true, false, true] {
        soon(client.set_break(on)).await.unwrap();
        assert_eq!(bit.is_on(), on);
    }
    serving.abort();
    eventually("the break has ended", || !bit.is_on()).await;
}

async fn a_break_on_the_line_reaches_the_client(rig: &Rig) {
    let (port, far) = rig.ends().await.apart();
    let port = Arc::new(port);
    let (client, _serving) = serve(&port).await;
    let far = far.as_ref().unwrap_or(&client);
    set(&client, "115200 breaks=report").await;
    match rig.chip {
        // The emulated cable carries none.
        Chip::Uart => qmp("chardev-send-break", json!({ "id": "uart-a" })),
        _ => far.send_break_for(ms(20)).await.unwrap(),
    }
    assert_eq!(soon(client.read_event(&mut [0])).await.unwrap(), Event::Break);
    far.write_all(b"\xff\0").await.unwrap();
    assert_eq!(take(&client, 2).await, b"\xff\0");
}

async fn a_client_moves_the_lines_and_is_told_of_them(rig: &Rig) {
    let (port, far) = rig.ends().await.apart();
    let port = Arc::new(port);
    let (first, (client, serving)) = (outputs(&port), serve(&port).await);
    let far = far.as_ref().unwrap_or(&client);
    let mut before = soon(client.modem_lines()).await.unwrap();
    assert!(before.dsr && before.cts);
    for (dsr, cts, line) in [(true, false, Line::Cts), (false, false, Line::Dsr)] {
        soon(far.set_dtr_rts(dsr, cts)).await.unwrap();
        let now = soon(client.modem_change(before)).await.unwrap();
        assert!((now.dsr, now.cts) == (dsr, cts) && now.changed_since(&before).contains(&line));
        before = now;
    }
    soon(client.set_dtr_rts(false, true)).await.unwrap();
    assert_eq!(outputs(&port), (false, true));
    soon(client.close()).await.unwrap();
    soon(serving).await.unwrap().unwrap();
    assert_eq!(outputs(&port), first);
}

tests! {
    a_clients_break_reaches_the_chip_and_ends_with_the_connection: [Trace],
    a_break_on_the_line_reaches_the_client: [Breaks],
    a_client_moves_the_lines_and_is_told_of_them: [Lines],
}
