//! Keeps web pages of other origins away from the node.
//!
//! A browser lets any page send requests to any address, loopback included, but it names the page
//! in `Origin` on every POST and WebSocket. So `Origin` must repeat `Host`. That alone fails when
//! the page's own name is rebound to the node's address, so `Host` must also be something that a
//! stranger cannot rebind: an IP address, `localhost`, or a name that the operator allowed.

use std::net::IpAddr;

use http::header::{HOST, ORIGIN};
use http::uri::Authority;
use http::{Request, Uri};

/// Which names a node answers to.
pub(super) struct Origins {
    pub(super) allowed_hosts: Vec<String>,
    /// Whether the node listens beyond loopback, where programs reach it by names it cannot know.
    pub(super) public: bool,
}

impl Origins {
    /// Says why a request must be refused. `for_page` tells that it asks for the explorer.
    pub(super) fn check<B>(
        &self,
        request: &Request<B>,
        for_page: bool,
    ) -> Result<(), &'static str> {
        let host = match request.headers().get(HOST) {
            Some(host) => Authority::try_from(host.as_bytes()).ok(),
            None => request.uri().authority().cloned(),
        };
        let host = host.ok_or("the request names no host")?;
        let origin = request.headers().get(ORIGIN);
        if let Some(origin) = origin {
            let origin = Uri::try_from(origin.as_bytes()).ok().filter(|uri| uri.scheme().is_some());
            if origin.as_ref().and_then(Uri::authority) != Some(&host) {
                return Err("a page from another origin may not use this node");
            }
        }
        let from_program = self.public && origin.is_none() && !for_page;
        if from_program || self.answers_to(host.host()) {
            return Ok(());
        }
        Err("this node does not answer to that host name; start it with --allow-host NAME")
    }

    fn answers_to(&self, name: &str) -> bool {
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || self.allowed_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(public: bool, host: &str, origin: Option<&str>, for_page: bool) -> bool {
        let origins = Origins { allowed_hosts: vec!["node.example".into()], public };
        let mut request = Request::post("/").header(HOST, host);
        if let Some(origin) = origin {
            request = request.header(ORIGIN, origin);
        }
        origins.check(&request.body(()).unwrap(), for_page).is_ok()
    }

    #[test]
    fn programs_and_the_nodes_own_page_pass() {
        for host in ["127.0.0.1:80", "[::1]:80", "LocalHost:80", "node.example"] {
            assert!(passes(false, host, None, true), "{host}");
            assert!(passes(false, host, Some(&format!("http://{host}")), false), "{host}");
        }
    }

    #[test]
    fn a_page_of_another_origin_is_refused() {
        for origin in ["http://other.example", "http://127.0.0.1:81", "null", "127.0.0.1:80", ""] {
            for public in [false, true] {
                assert!(!passes(public, "127.0.0.1:80", Some(origin), false), "{origin}");
            }
        }
    }

    #[test]
    fn a_rebound_name_is_refused() {
        for public in [false, true] {
            assert!(!passes(public, "other.example:80", Some("http://other.example:80"), false));
            assert!(!passes(public, "other.example:80", None, true));
        }
        assert!(!passes(false, "127.0.0.1.other.example", None, false));
    }

    #[test]
    fn a_program_reaches_a_public_node_by_any_name() {
        assert!(passes(true, "rack-7.example:80", None, false));
    }
}
