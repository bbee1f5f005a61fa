//! The periodic look at the node: events to log, interfaces that are back, and changes by others.

use ecnctl_loader::config::Config;
use ecnctl_loader::{Error, Node};
use nix::net::if_::{if_indextoname, if_nametoindex};

use super::Wanted;

#[derive(Default)]
pub struct Patrol {
    /// The state lives only as long as a filter does, so it goes with the last interface.
    memory: Option<Memory>,
    state_id: Option<u32>,
    wanted: Option<Wanted>,
    last_error: Option<String>,
}

struct Memory {
    config: Config,
    attached: Vec<u32>,
}

/// What differs from the round before.
#[derive(Default)]
pub struct News {
    pub has_new_maps: bool,
    pub wanted: Option<Wanted>,
}

impl Patrol {
    pub fn make_round(&mut self) -> News {
        let mut news = News::default();
        let error = self.look(&mut news).err().map(|error| error.to_string());
        if let Some(error) = error.as_ref().filter(|_| error != self.last_error) {
            log::error!("{error}");
        }
        self.last_error = error;
        news
    }

    /// For when a new configuration has replaced the one remembered.
    pub fn forget(&mut self) {
        self.memory = None;
    }

    fn look(&mut self, news: &mut News) -> Result<(), Error> {
        let node = Node::open()?;
        let state_id = node.state_id();
        news.has_new_maps = std::mem::replace(&mut self.state_id, state_id) != state_id;
        for event in node.events()? {
            let level = match event.kind.as_str() {
                "rule-sample" | "overload-ended" => log::Level::Info,
                _ => log::Level::Warn,
            };
            log::log!(
                level,
                "{} {}: {}",
                event.interface,
                event.kind,
                event.message
            );
        }

        let config = node.config();
        let is_back = if config.interfaces.is_empty() {
            self.is_any_back()
        } else {
            let wanted = Some(Wanted::of(&config));
            if wanted != self.wanted {
                news.wanted.clone_from(&wanted);
                self.wanted = wanted;
            }
            let attached = node.attached_indexes().collect();
            self.memory = Some(Memory { config, attached });
            node.has_returned_interface()
        };
        if let Some(Memory { config, attached }) = self.memory.as_mut().filter(|_| is_back) {
            // Noted first, so that a `detach` that follows at once is known for one.
            let names = config.interfaces.keys();
            let present = names
                .filter_map(|name| if_nametoindex(name.as_str()).ok())
                .collect();
            let outcome = ecnctl_loader::restore(config)?;
            *attached = present;
            for step in outcome.steps {
                log::info!("{step}");
            }
            news.has_new_maps = true;
        }
        Ok(())
    }

    /// On a node with nothing attached.
    fn is_any_back(&mut self) -> bool {
        // An interface that is still there was detached on purpose.
        let exists = |index: &u32| if_indextoname(*index).is_ok_and(|name| !name.is_empty());
        self.memory
            .take_if(|memory| memory.attached.iter().any(exists));
        self.memory.as_mut().is_some_and(|memory| {
            memory.attached.clear();
            let mut names = memory.config.interfaces.keys();
            names.any(|name| if_nametoindex(name.as_str()).is_ok())
        })
    }
}
