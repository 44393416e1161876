//! The worker's calls to the server.

use std::io::Read;
use std::time::{Duration, Instant};

use drover::api::ProblemDetails;
use drover::protocol::{START, Ticket};

use super::abandon;

/// A server that cannot be reached at the start has more likely a wrong address than a restart.
const FIRST_PATIENCE: Duration = Duration::from_secs(60);

pub struct Link<'a> {
    agent: ureq::Agent,
    ticket: &'a Ticket,
}

impl<'a> Link<'a> {
    pub fn new(ticket: &'a Ticket) -> Self {
        let timeout = Some(Duration::from_secs(120));
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_per_read(timeout)
            .timeout_per_write(timeout);
        Self { agent: config.build().new_agent(), ticket }
    }

    /// Posts until the server takes the body or refuses it, through its restarts and its full disks.
    /// Ends the process if the job is no longer this worker's, or the server stays away.
    pub fn post(&self, route: &str, body: &[u8]) -> Result<Vec<u8>, String> {
        let patience = if route == START {
            FIRST_PATIENCE
        } else {
            Duration::from_secs_f64(self.ticket.patience_seconds)
        };
        let longest_pause = Duration::from_secs_f64(self.ticket.heartbeat_seconds);
        let (mut last_answer, mut pause) = (Instant::now(), Duration::from_millis(20));
        loop {
            match self.post_once(route, body) {
                Ok((200..300, answer)) => return Ok(answer),
                Ok((401, _)) => abandon("the job was cancelled, or has passed to another worker"),
                // A proxy's words for a server that is away.
                Ok((502 | 504, _)) if last_answer.elapsed() > patience => abandon("the server stays away"),
                Ok((502 | 504, _)) => {}
                Ok((408 | 429 | 500.., _)) => last_answer = Instant::now(),
                Ok((status, answer)) => {
                    let problem = serde_json::from_slice::<ProblemDetails>(&answer);
                    return Err(problem.map_or_else(|_| format!("status {status}"), |problem| problem.detail));
                }
                Err(error) if last_answer.elapsed() > patience => {
                    abandon(&format!("cannot reach the server at {}: {error}", self.ticket.url))
                }
                Err(_) => {}
            }
            std::thread::sleep(pause);
            pause = (2 * pause).min(longest_pause);
        }
    }

    fn post_once(&self, route: &str, body: &[u8]) -> Result<(u16, Vec<u8>), ureq::Error> {
        let request = self.agent.post(format!("{}{route}", self.ticket.url));
        let response =
            request.header("authorization", format!("Bearer {}", self.ticket.credential)).send(body)?;
        let (status, mut answer) = (response.status().as_u16(), Vec::new());
        response.into_body().into_reader().read_to_end(&mut answer)?;
        Ok((status, answer))
    }
}
