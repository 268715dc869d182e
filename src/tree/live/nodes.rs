//! The numbers given to a live directory's files, and the names by which to find each again.

use std::collections::HashMap;

use super::host::Identity;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::tree::NodeId;

pub const ROOT: NodeId = NodeId(2);

/// One name of a file is enough to reach it; the others serve when that one is removed.
const MAX_LINKS: usize = 8;

/// One name of a file.
#[derive(Clone, Debug)]
pub struct Link {
    pub parent: NodeId,
    pub name: Box<[u8]>,
}

struct Node {
    identity: Identity,
    /// The most recently seen comes last. A directory has one, and the root none.
    links: Vec<Link>,
}

pub struct Nodes {
    nodes: Vec<Node>,
    files: HashMap<Identity, NodeId>,
    /// Keyed by parent and name too, since a bind mount can show one directory twice, even within itself.
    directories: HashMap<(NodeId, Box<[u8]>, Identity), NodeId>,
}

impl Nodes {
    pub fn new(root: Identity) -> Self {
        let nodes = vec![Node { identity: root, links: Vec::new() }];
        Self { nodes, files: HashMap::new(), directories: HashMap::new() }
    }

    /// Notes that `name` in `parent` leads to `identity`.
    pub fn seen(&mut self, parent: NodeId, name: &[u8], identity: Identity) -> NodeId {
        let unused = NodeId(ROOT.0 + self.nodes.len() as u64);
        let node = *match identity.kind {
            FileKind::Directory => {
                self.directories.entry((parent, name.into(), identity)).or_insert(unused)
            }
            _ => self.files.entry(identity).or_insert(unused),
        };
        let link = Link { parent, name: name.into() };
        match self.nodes.get_mut((node.0 - ROOT.0) as usize) {
            None => self.nodes.push(Node { identity, links: vec![link] }),
            Some(Node { links, .. }) => {
                links.retain(|known| known.parent != parent || *known.name != *name);
                if links.len() == MAX_LINKS {
                    links.remove(0);
                }
                links.push(link);
            }
        }
        node
    }

    fn get(&self, node: NodeId) -> Result<&Node> {
        let known = node.0.checked_sub(ROOT.0).and_then(|at| self.nodes.get(at as usize));
        known.ok_or_else(|| Error::new(ErrorKind::NotFound, "no such file or directory"))
    }

    pub fn identity(&self, node: NodeId) -> Result<Identity> {
        Ok(self.get(node)?.identity)
    }

    pub fn describe(&self, node: NodeId) -> Result<(Identity, Vec<Link>)> {
        self.get(node).map(|node| (node.identity, node.links.clone()))
    }

    /// A directory's parent, if that is on another device.
    pub fn mounted_in(&self, directory: NodeId) -> Option<NodeId> {
        let Node { identity, links } = self.get(directory).ok()?;
        if identity.kind != FileKind::Directory {
            return None;
        }
        let parent = links.first()?.parent;
        (self.identity(parent).ok()?.device != identity.device).then_some(parent)
    }
}
