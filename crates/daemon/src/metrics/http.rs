//! Just enough HTTP for a scrape, bounded in connections, bytes and time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, watch};
use tokio::task::{AbortHandle, JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

const MAX_CONNECTIONS: usize = 32;
/// A page can be megabytes. One that has not been read by the time of this many more is given up.
const MAX_PAGES: u64 = 4;
const MAX_HEAD_BYTES: u64 = 8192;
const MAX_TIME: Duration = Duration::from_secs(10);

/// Makes the page. It may block.
pub type Scrape = Box<dyn FnMut() -> Result<String, String> + Send>;

pub async fn serve(listener: TcpListener, scrape: Scrape) {
    let scrape = Arc::new(Mutex::new(scrape));
    let pages = watch::Sender::new(0);
    let mut tasks = JoinSet::new();
    let mut open: Vec<AbortHandle> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Running out of descriptors fails at once, every time.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|task| !task.is_finished());
        // The oldest gives way, so that idle connections cannot shut a scraper out.
        if open.len() == MAX_CONNECTIONS {
            open.remove(0).abort();
        }
        open.push(tasks.spawn(timeout(
            MAX_TIME,
            exchange(stream, scrape.clone(), pages.clone()),
        )));
    }
}

async fn exchange(
    mut stream: TcpStream,
    scrape: Arc<Mutex<Scrape>>,
    pages: watch::Sender<u64>,
) -> io::Result<()> {
    let request_line = read_head(&mut stream).await?.unwrap_or_default();
    let words: Vec<&str> = request_line.split_whitespace().collect();
    let (status, body) = match words[..] {
        ["GET" | "HEAD", target, _] if target.split('?').next() == Some("/metrics") => {
            // One scrape at a time, whatever the number of clients.
            let mut scrape = scrape.lock_owned().await;
            let page = spawn_blocking(move || (*scrape)()).await?;
            pages.send_modify(|count| *count += 1);
            match page {
                Ok(page) => ("200 OK", page),
                Err(error) => ("500 Internal Server Error", format!("{error}\n")),
            }
        }
        ["GET" | "HEAD", _, _] => ("404 Not Found", "The metrics are at /metrics.\n".into()),
        [_, _, _] => ("405 Method Not Allowed", String::new()),
        _ => ("400 Bad Request", String::new()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\n\
         Allow: GET, HEAD\r\n\
         Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    stream.write_all(head.as_bytes()).await?;
    if words.first() != Some(&"HEAD") {
        let mut pages = pages.subscribe();
        let last = *pages.borrow() + MAX_PAGES;
        tokio::select! {
            biased;
            written = stream.write_all(body.as_bytes()) => written?,
            _ = pages.wait_for(|&count| count >= last) => {}
        }
    }
    stream.shutdown().await
}

/// Reads up to the blank line, and returns the first. `None` if the head is cut short or too long.
async fn read_head(stream: &mut TcpStream) -> io::Result<Option<String>> {
    let mut lines = BufReader::new(stream.take(MAX_HEAD_BYTES)).split(b'\n');
    let first = lines.next_segment().await?.unwrap_or_default();
    while let Some(line) = lines.next_segment().await? {
        if line.trim_ascii().is_empty() {
            return Ok(String::from_utf8(first).ok());
        }
    }
    Ok(None)
}
