//! Where jobs run, and as whom.

use std::path::{Path, PathBuf};

use proctor_chain_sim::Key;
use proctor_node::{Client, Reader};
use proctor_worker::Listen;
use tokio::sync::watch;

use crate::error::bad_input;
use crate::folders::state_dir;
use crate::runtime::block_on;
use crate::{DevnetOptions, Error, Finished, Job, Result, Submission};

/// A network to submit jobs to, with the submitter's key. Each job has a connection of its own, so
/// any number may run at once.
///
/// ```
/// # let devnet = proctor::Devnet::start()?;
/// # let (url, key) = (devnet.url(), proctor::Key::generate());
/// let network = proctor::Network::nodes([url]).key(key).connect()?;
/// let sorted = network.run(proctor::Job::sort("pear\nfig\n", Default::default()))?;
/// assert_eq!(sorted.output, b"fig\npear\n");
/// # Ok::<(), proctor::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Network {
    site: Site,
    account: Option<Account>,
    pub(crate) listen: Listen,
    pub(crate) halt: Halt,
}

/// Whether a devnet of this process has stopped. Any other node may come back, so it is waited for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Halt(watch::Sender<bool>);

impl Halt {
    pub(crate) fn set(&self) {
        self.0.send_replace(true);
    }

    pub(crate) fn is_set(&self) -> bool {
        *self.0.borrow()
    }

    pub(crate) async fn wait(&self) {
        drop(self.0.subscribe().wait_for(|is_set| *is_set).await);
    }
}

#[derive(Clone, Debug)]
enum Site {
    Nodes(Vec<String>),
    Standalone(DevnetOptions),
}

#[derive(Clone, Debug)]
enum Account {
    Key(Box<Key>),
    File(PathBuf),
}

impl Network {
    /// A running network, by the addresses of one or more nodes. A job fails over between them.
    pub fn nodes(urls: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let site = Site::Nodes(urls.into_iter().map(Into::into).collect());
        Self { site, account: None, listen: Listen::default(), halt: Halt::default() }
    }

    /// Gives each job a devnet of its own, which ends with it.
    ///
    /// ```
    /// use proctor::{Devnet, Job, Network};
    ///
    /// let network = Network::standalone(Devnet::options().byzantine(0.25));
    /// let square = network.run(Job::matmul([[1.5]], [[1.5]]))?;
    /// assert_eq!(square.output.to_floats(), [2.25]);
    /// # Ok::<(), proctor::Error>(())
    /// ```
    pub fn standalone(devnet: DevnetOptions) -> Self {
        let account = devnet.is_temporary().then(|| Account::Key(Box::new(Key::generate())));
        Self {
            site: Site::Standalone(devnet),
            account,
            listen: Listen::default(),
            halt: Halt::default(),
        }
    }

    /// The submitter's key. A devnet admits every key, so there it is by default the one that the
    /// `proctor` command uses.
    pub fn key(self, key: Key) -> Self {
        Self { account: Some(Account::Key(Box::new(key))), ..self }
    }

    /// The same from a file that `proctor keygen` has made.
    pub fn key_file(self, file: impl Into<PathBuf>) -> Self {
        Self { account: Some(Account::File(file.into())), ..self }
    }

    /// Where this process serves a job's data to the workers.
    pub fn listen(self, listen: Listen) -> Self {
        Self { listen, ..self }
    }

    /// Fails now if no node answers or the key cannot be had. Otherwise the first job finds out.
    pub fn connect(self) -> Result<Self> {
        if let Site::Nodes(urls) = &self.site {
            block_on(async || self.client_at(urls).await.map(drop)).map_err(Error::new)?;
        }
        Ok(self)
    }

    /// Submits `job` and waits for its result.
    pub fn run<T>(&self, job: Job<T>) -> Result<Finished<T>> {
        self.submit(job).wait()
    }

    /// Starts `job` in the background. Any error comes from [`Submission::wait`].
    pub fn submit<T>(&self, job: Job<T>) -> Submission<T> {
        Submission::start(self.clone(), job)
    }

    pub(crate) fn until(self, halt: Halt) -> Self {
        Self { halt, ..self }
    }

    /// The nodes, of which a standalone devnet has none yet.
    pub(crate) fn urls(&self) -> &[String] {
        if let Site::Nodes(urls) = &self.site { urls } else { &[] }
    }

    pub(crate) fn devnet(&self) -> Option<&DevnetOptions> {
        if let Site::Standalone(devnet) = &self.site { Some(devnet) } else { None }
    }

    /// What the user knows the key by, if there is one.
    pub(crate) fn key_name(&self) -> Option<PathBuf> {
        self.account.as_ref().map(|account| match account {
            Account::Key(key) => Path::new("/").join(key.address().to_string()),
            Account::File(file) => file.clone(),
        })
    }

    pub(crate) async fn client_at(&self, urls: &[String]) -> anyhow::Result<(Client, Key)> {
        let key = match &self.account {
            Some(Account::Key(key)) => Some(Key::clone(key)),
            Some(Account::File(file)) => Some(Key::load(file)?),
            None => None,
        };
        let reader = Reader::connect(urls).await?;
        let key = match key {
            Some(key) => key,
            None if reader.genesis().params.operator.is_none() => default_key(),
            None => {
                return Err(bad_input("this network takes admitted keys only: give --key FILE"));
            }
        };
        Ok((Client::new(reader, key.clone()).await?, key))
    }
}

/// A client of a running network that signs with the submitter's key.
pub async fn client(network: &Network) -> anyhow::Result<Client> {
    Ok(network.client_at(network.urls()).await?.0)
}

/// The same key each time, so that one command can cancel the job of another. A user with nowhere
/// to keep it can still run jobs.
fn default_key() -> Key {
    Key::load_or_create(&state_dir().join("devnet-client.key")).unwrap_or_else(|_| Key::generate())
}
