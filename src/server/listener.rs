//! Accepts connections, and keeps slow ones from holding the server.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::http::{Front, RequestLimits};

/// Bounds a request's headers, and the memory of a connection.
const BUFFER_BYTES: usize = 128 << 10;
/// How long requests in progress may take once the server stops.
const GRACE: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(2);

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Serves until `stop`, and then lets the requests in progress end.
pub async fn serve(listener: TcpListener, front: Arc<Front>, limits: RequestLimits, stop: CancellationToken) {
    let places = Arc::new(Semaphore::new(limits.max_connections));
    let connections = TaskTracker::new();
    let accepting = async {
        while let Ok(place) = Arc::clone(&places).acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => {
                    // A token of its own spares the connections a lock that all would share.
                    let serving =
                        connection(stream, Arc::clone(&front), limits.client_timeout, stop.child_token());
                    connections.spawn(async move {
                        serving.await;
                        drop(place);
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    };
    stop.run_until_cancelled(accepting).await;
    drop(listener);
    connections.close();
    let _ = timeout(GRACE, connections.wait()).await;
}

async fn connection(
    mut stream: TcpStream,
    front: Arc<Front>,
    client_timeout: Duration,
    stop: CancellationToken,
) {
    let _ = stream.set_nodelay(true);
    limit_unread_time(&stream, client_timeout);
    {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(client_timeout).max_buf_size(BUFFER_BYTES);
        let service = service_fn(|request| Arc::clone(&front).answer(request).map(Ok::<_, Infallible>));
        let serving = builder.serve_connection(TokioIo::new(&mut stream), service);
        let mut serving = std::pin::pin!(serving);
        if stop.run_until_cancelled(serving.as_mut()).await.is_none() {
            serving.as_mut().graceful_shutdown();
            let _ = serving.await;
            return;
        }
    }
    // Closing on a client that still sends would reset the connection, and hide the refusal from it.
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// Has the kernel drop a client that reads nothing of its answer for this long.
#[cfg(target_os = "linux")]
fn limit_unread_time(stream: &TcpStream, time: Duration) {
    use std::os::fd::AsRawFd;
    let milliseconds = libc::c_int::try_from(time.as_millis()).unwrap_or(libc::c_int::MAX);
    let (value, size) = ((&raw const milliseconds).cast(), size_of_val(&milliseconds) as libc::socklen_t);
    // SAFETY: the socket is open, and the pointer and the size are those of a live integer.
    unsafe { libc::setsockopt(stream.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_USER_TIMEOUT, value, size) };
}

#[cfg(not(target_os = "linux"))]
fn limit_unread_time(_: &TcpStream, _: Duration) {}
