//! Whether the nodes' branches form one tree.

use std::collections::{HashMap, HashSet};

use super::cabling::distance;
use super::{Finding, Kind, Member};
use crate::config::{Key, Nickname, Tree, TrillRole, Via};

pub(super) fn check(members: &[Member]) -> Vec<Finding> {
    let bridges: Vec<Bridge> = members.iter().filter_map(Bridge::new).collect();
    let mut findings = root_disagreements(members);
    findings.extend(trees_among_meshes(members));
    // Where the kernel's routes decide, the files do not tell how the nodes are cabled.
    let is_routed = |bridge: &Bridge| {
        let config = &bridge.member.config;
        config.trill.locators.is_some() || config.routed_nicknames().next().is_some()
    };
    if !bridges.iter().any(is_routed) {
        findings.extend(shape(&bridges));
    }
    findings
}

fn tree_key() -> Key {
    Key::new("trill").field("tree")
}

fn trees_among_meshes(members: &[Member]) -> Vec<Finding> {
    let Some(mesh) = members
        .iter()
        .find(|it| it.config.trill.floods_everywhere())
    else {
        return Vec::new();
    };
    let message = format!(
        "{} has no tree and floods out of every trunk, so floods come twice here",
        mesh.name()
    );
    let has_branches = |member: &&Member| {
        member
            .config
            .trill
            .tree
            .as_ref()
            .is_some_and(|tree| tree.devs.len() > 1)
    };
    (members.iter().filter(has_branches))
        .map(|member| member.finding(Kind::TreeLoop, &tree_key(), message.clone()))
        .collect()
}

fn root_disagreements(members: &[Member]) -> Vec<Finding> {
    let mut roots = members
        .iter()
        .filter_map(|member| Some((member, member.config.trill.tree.as_ref()?.root)));
    let Some((first, agreed)) = roots.next() else {
        return Vec::new();
    };
    roots
        .filter(|(_, root)| *root != agreed)
        .map(|(member, root)| {
            let message = format!("the root is {root} here but {agreed} in {}", first.name());
            member.finding(Kind::TreeRootMismatch, &tree_key().field("root"), message)
        })
        .collect()
}

/// A port and a neighbour on it, whose address is unknown where no route names it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Exit<'a> {
    dev: &'a str,
    via: Option<Via>,
}

struct Bridge<'a> {
    member: &'a Member,
    nickname: Nickname,
    tree: Tree,
    routes: HashMap<Nickname, Exit<'a>>,
    /// On a node with one trunk, the way to every node that has no route.
    default_exit: Option<Exit<'a>>,
}

impl<'a> Bridge<'a> {
    fn new(member: &'a Member) -> Option<Self> {
        let (config, routes) = (&member.config, &member.config.trill.routes);
        let trunks: Vec<&str> = config
            .trill_ports(TrillRole::Trunk)
            .map(|(name, _)| name)
            .collect();
        let only_neighbour = routes
            .first()
            .map(|route| route.via)
            .filter(|&via| routes.iter().all(|route| route.via == via));
        Some(Self {
            member,
            nickname: config.trill.nickname?,
            tree: config.trill_tree()?,
            routes: routes
                .iter()
                .map(|route| {
                    (
                        route.nickname,
                        Exit {
                            dev: &route.dev,
                            via: Some(route.via),
                        },
                    )
                })
                .collect(),
            default_exit: (trunks.len() == 1).then(|| Exit {
                dev: trunks[0],
                via: only_neighbour,
            }),
        })
    }

    fn exit_towards(&self, other: &Self) -> Option<Exit<'a>> {
        self.routes
            .get(&other.nickname)
            .copied()
            .or(self.default_exit)
    }

    fn port_towards(&self, other: &Self) -> Option<&'a str> {
        self.exit_towards(other).map(|exit| exit.dev)
    }

    /// Whether both `a` and `b` reach this bridge the way they reach each other, and it relays between them.
    fn lies_between(&self, a: &Self, b: &Self) -> bool {
        ![a.nickname, b.nickname].contains(&self.nickname)
            && a.port_towards(self) == a.port_towards(b)
            && b.port_towards(self) == b.port_towards(a)
            && self
                .port_towards(a)
                .zip(self.port_towards(b))
                .is_some_and(|(to_a, to_b)| to_a != to_b)
    }
}

/// Two bridges, by position, and the exits by which they face each other.
type Link<'a> = [(usize, Exit<'a>); 2];

/// Infers which bridges are neighbours. An exit has one neighbour, so where the routes allow
/// several, as across a ring, those whose addresses lie closest are settled first, and then those
/// that have no rival.
fn links<'a>(bridges: &[Bridge<'a>]) -> Vec<Link<'a>> {
    let mut candidates: Vec<Link> = Vec::new();
    for (i, a) in bridges.iter().enumerate() {
        for (j, b) in bridges.iter().enumerate().skip(i + 1) {
            if let Some((near, far)) = a.exit_towards(b).zip(b.exit_towards(a))
                && distance(near.via, far.via).is_some()
                && !bridges.iter().any(|third| third.lies_between(a, b))
            {
                candidates.push([(i, near), (j, far)]);
            }
        }
    }
    let mut rivals = HashMap::new();
    for end in candidates.iter().flatten() {
        *rivals.entry(*end).or_insert(0) += 1;
    }
    candidates.sort_by_key(|[near, far]| {
        let apart = distance(near.1.via, far.1.via);
        (
            apart,
            rivals[near].min(rivals[far]),
            rivals[near] + rivals[far],
        )
    });
    let mut taken = HashSet::new();
    candidates.retain(|link| {
        let is_free = link
            .iter()
            .all(|end| end.1.via.is_none() || !taken.contains(end));
        if is_free {
            taken.extend(*link);
        }
        is_free
    });
    candidates
}

/// Joins tree ports into shared segments, then bridges to their segments. A second way from a
/// bridge to a segment is a loop.
fn shape(bridges: &[Bridge]) -> Vec<Finding> {
    let ports: Vec<(usize, &str)> = bridges
        .iter()
        .enumerate()
        .flat_map(|(index, bridge)| {
            bridge
                .tree
                .devs
                .iter()
                .map(move |dev| (index, dev.as_str()))
        })
        .collect();
    let vertex_of: HashMap<(usize, &str), usize> =
        ports.iter().copied().zip(bridges.len()..).collect();
    let mut parts = Partition::new(bridges.len() + ports.len());
    for link in links(bridges) {
        if let [Some(&near), Some(&far)] =
            link.map(|(index, exit)| vertex_of.get(&(index, exit.dev)))
        {
            parts.join(near, far);
        }
    }

    let mut findings = Vec::new();
    for (vertex, &(index, dev)) in (bridges.len()..).zip(&ports) {
        if !parts.join(index, vertex) {
            let message = format!(
                "{dev} closes a loop, in which broadcasts circle until their hop count runs out"
            );
            findings.push(bridges[index].member.finding(
                Kind::TreeLoop,
                &tree_key().field("devs"),
                message,
            ));
        }
    }
    // Where a route is missing, so may a link be.
    let knows_all = |a: &Bridge| {
        bridges
            .iter()
            .all(|b| a.nickname == b.nickname || a.exit_towards(b).is_some())
    };
    if bridges.iter().all(knows_all)
        && let Some(apart) = (1..bridges.len()).find(|&index| parts.root(index) != parts.root(0))
    {
        let message = format!(
            "no branch is seen to lead to {}, so ARP may not cross between them",
            bridges[0].member.name()
        );
        findings.push(
            bridges[apart]
                .member
                .finding(Kind::TreeSplit, &tree_key(), message),
        );
    }
    findings
}

/// Disjoint sets of vertices.
struct Partition {
    parents: Vec<usize>,
}

impl Partition {
    fn new(vertices: usize) -> Self {
        Self {
            parents: (0..vertices).collect(),
        }
    }

    fn root(&mut self, mut vertex: usize) -> usize {
        while self.parents[vertex] != vertex {
            self.parents[vertex] = self.parents[self.parents[vertex]];
            vertex = self.parents[vertex];
        }
        vertex
    }

    /// Returns whether the two were apart.
    fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a] = b;
        a != b
    }
}
