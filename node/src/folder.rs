//! The files of one node.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use proctor_chain_sim::{FileError, Genesis, Key, LOG_FILE, Store};
use proctor_contract::Digest;
use serde_json::{Value, json};

use crate::{NodeError, Peers};

/// The directory in which a node keeps its genesis, its key and its log.
#[derive(Clone, Debug)]
pub struct Folder {
    dir: PathBuf,
}

impl Folder {
    /// Names a folder, which need not exist yet.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into() }
    }

    /// The directory.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The genesis as JSON. It may be edited until the node first starts.
    pub fn genesis_file(&self) -> PathBuf {
        self.dir.join("genesis.json")
    }

    /// The key that seals blocks.
    pub fn validator_key_file(&self) -> PathBuf {
        self.dir.join("validator.key")
    }

    /// Where `proctor init` puts the key that admits accounts. The node never reads it.
    pub fn operator_key_file(&self) -> PathBuf {
        self.dir.join("operator.key")
    }

    /// The JSON file whose key `url` says where the running node listens.
    pub fn node_file(&self) -> PathBuf {
        self.dir.join("node.json")
    }

    /// Whether a genesis or a log is there.
    pub fn holds_chain(&self) -> bool {
        self.genesis_file().exists() || self.dir.join(LOG_FILE).exists()
    }

    /// Sets the folder up for one validator of `genesis`. No file is ever replaced.
    pub fn create(&self, genesis: &Genesis, validator: &Key) -> Result<(), NodeError> {
        validator.create_file(&self.validator_key_file())?;
        Ok(genesis.create_file(&self.genesis_file())?)
    }

    /// Where the validators reach each other, if there are several.
    pub fn peers_file(&self) -> PathBuf {
        self.dir.join("peers.json")
    }

    /// Writes that file, whole or not at all.
    pub fn write_peers(&self, peers: &Peers) -> Result<(), NodeError> {
        let unusable = |cause| FileError::Io { path: self.dir.clone(), cause };
        fs::create_dir_all(&self.dir).map_err(unusable)?;
        Ok(replace(&self.peers_file(), &json!(peers))?)
    }

    /// Sets the folder up for a devnet, unless it holds one already.
    pub fn ensure_devnet(&self) -> Result<(), NodeError> {
        self.ensure_devnet_with(&[])
    }

    /// The same for a devnet with a further validator in each of `others`.
    pub fn ensure_devnet_with(&self, others: &[Self]) -> Result<(), NodeError> {
        let (path, dir) = (self.genesis_file(), self.dir.clone());
        // Of two that race, the folder's lock lets only one go on.
        let create = |genesis: &Genesis, path: &Path| match genesis.create_file(path) {
            Err(FileError::Exists { .. }) => Ok(()),
            created => created,
        };
        if !self.holds_chain() {
            let files = [self].into_iter().chain(others).map(Self::validator_key_file);
            let keys: Vec<_> =
                files.map(|file| Key::load_or_create(&file)).collect::<Result<_, _>>()?;
            let mut genesis = Genesis::devnet(keys.iter().map(Into::into).collect());
            // Where accounts cost nothing, a limit for each would hold up only the honest.
            genesis.params.limits.account_jobs = genesis.params.limits.jobs;
            create(&genesis, &path)?;
        } else if !path.exists() {
            return Ok(());
        }
        let genesis = Genesis::load(&path)?;
        match genesis.validators.len() {
            _ if !genesis.devnet => Err(NodeError::NotDevnet { dir }),
            validators if validators != others.len() + 1 => {
                Err(NodeError::OtherDevnet { dir, validators })
            }
            _ => Ok(others.iter().try_for_each(|other| create(&genesis, &other.genesis_file()))?),
        }
    }

    /// Where the node that runs on this folder listens. After a crash, where it listened last.
    pub fn url(&self) -> Result<String, NodeError> {
        let text = fs::read(self.node_file()).unwrap_or_default();
        let announced: Value = serde_json::from_slice(&text).unwrap_or_default();
        let url = announced["url"].as_str().map(String::from);
        url.ok_or_else(|| NodeError::NotRunning { dir: self.dir.clone() })
    }

    /// Locks the folder and resumes its chain, or begins it.
    pub(crate) fn open(&self) -> Result<Store, NodeError> {
        let path = self.genesis_file();
        let genesis = path.exists().then(|| Genesis::load(&path)).transpose()?;
        let store = match &genesis {
            _ if self.dir.join(LOG_FILE).exists() => Store::open(&self.dir)?,
            Some(_) if self.dir.join("cache").exists() => {
                return Err(NodeError::LogLost { dir: self.dir.clone() });
            }
            Some(genesis) => Store::create(&self.dir, genesis)?,
            None => return Err(NodeError::NoChain { dir: self.dir.clone() }),
        };
        if genesis.is_some_and(|genesis| genesis.id() != store.chain().id()) {
            return Err(NodeError::GenesisChanged { path });
        }
        for recovery in store.recoveries() {
            tracing::warn!("{}: {recovery}", self.dir.display());
        }
        Ok(store)
    }

    /// The folder's key, which must be a validator's.
    pub fn validator_key(&self, genesis: &Genesis) -> Result<Key, NodeError> {
        let path = self.validator_key_file();
        let key = Key::load(&path)?;
        if !genesis.validators.contains(&(&key).into()) {
            return Err(NodeError::NotValidator { path });
        }
        Ok(key)
    }

    /// Takes `node.json` over from a node that crashed. Only the holder of the folder's lock may.
    pub(crate) fn claim_node_file(&self) -> Announcement {
        let announcement = Announcement { path: self.node_file() };
        announcement.withdraw();
        announcement
    }

    /// Writes `node.json`, once it is claimed.
    pub(crate) fn announce(&self, url: &str, genesis: Digest) -> Result<(), NodeError> {
        let node =
            json!({ "version": 1, "url": url, "genesis": genesis, "pid": std::process::id() });
        Ok(replace(&self.node_file(), &node)?)
    }
}

/// Writes a file whole or not at all.
fn replace(path: &Path, content: &Value) -> Result<(), FileError> {
    let draft = path.with_extension("json.new");
    let written =
        fs::write(&draft, format!("{content:#}\n")).and_then(|()| fs::rename(&draft, path));
    written.map_err(|cause| {
        let _ = fs::remove_file(draft);
        FileError::Io { path: path.into(), cause }
    })
}

/// Removes `node.json` when dropped, so that nobody dials a node that has gone.
pub(crate) struct Announcement {
    path: PathBuf,
}

impl Drop for Announcement {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl Announcement {
    fn withdraw(&self) {
        if let Err(error) = fs::remove_file(&self.path)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!("cannot remove {}: {error}", self.path.display());
        }
    }
}
