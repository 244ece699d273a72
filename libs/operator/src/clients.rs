//! The operator's gRPC clients, and the name that its changes are logged under.

use std::{collections::HashMap, sync::Arc};

use actrix_host::FileError;
use actrix_proto::mesh::{admin_client::AdminClient, inspector_client::InspectorClient};
use actrix_rpc::{Channel, Member, OPERATOR_HEADER, Party};
use tonic::Request;

use crate::error::{Error, Result};

/// Where the gRPC ports of one service are: `host:port`, or several with commas.
pub struct ServiceAddress<'a> {
    pub service: Party,
    /// The replicas that are ready, which commands are sent to.
    pub ready: &'a str,
    /// Every replica, ready or not, if that differs from `ready`.
    pub all: Option<&'a str>,
}

/// A channel, or the reason why its key or certificate could not be read.
///
/// The error is kept for later, so that a missing key fails only the commands that need it.
type ChannelOrError = Result<Channel, Arc<FileError>>;

/// The channels to one service.
struct ServiceChannels {
    /// Reaches the replicas that are ready.
    ready: ChannelOrError,
    /// Reaches every replica, ready or not.
    all: ChannelOrError,
}

/// Hands out clients of the services. Clones share their connections.
#[derive(Clone)]
pub(crate) struct Clients {
    services: Arc<HashMap<Party, ServiceChannels>>,
    /// The operator's name for the audit log, percent-encoded.
    encoded_name: String,
}

impl Clients {
    /// Prepares channels that sign with `member`'s keys. Each connects when it is first used.
    pub(crate) fn new(member: &Member, addresses: &[ServiceAddress<'_>]) -> Self {
        let mut services = HashMap::new();
        for address in addresses {
            let open = |replicas| member.channel(address.service, replicas).map_err(Arc::new);
            let ready = open(address.ready);
            let all = match address.all {
                Some(all) => open(all),
                None => ready.clone(),
            };
            services.insert(address.service, ServiceChannels { ready, all });
        }

        Self {
            services: Arc::new(services),
            encoded_name: String::new(),
        }
    }

    /// The same clients, whose changes the audit log attributes to `name`.
    pub(crate) fn named(&self, name: &str) -> Self {
        Self {
            services: self.services.clone(),
            encoded_name: form_urlencoded::byte_serialize(name.as_bytes()).collect(),
        }
    }

    /// Wraps `message` in a request that carries the operator's name for the audit log.
    pub(crate) fn attributed<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Ok(name) = self.encoded_name.parse() {
            request.metadata_mut().insert(OPERATOR_HEADER, name);
        }
        request
    }

    /// A client of ais's administration service, which every change goes through.
    pub(crate) fn admin(&self) -> Result<AdminClient<Channel>> {
        let channel = self.ready_replicas(Party::Ais)?;
        Ok(AdminClient::new(channel))
    }

    /// A client that asks any one signaling replica about actors.
    pub(crate) fn inspector(&self) -> Result<InspectorClient<Channel>> {
        let channel = self.ready_replicas(Party::Signaling)?;
        Ok(InspectorClient::new(channel))
    }

    /// One such client for each signaling replica that is ready.
    pub(crate) async fn inspector_of_each_replica(&self) -> Result<Vec<InspectorClient<Channel>>> {
        let replicas = self.ready_replicas(Party::Signaling)?.replicas().await?;
        let inspectors = replicas
            .into_iter()
            .map(|replica| InspectorClient::new(replica.channel));
        Ok(inspectors.collect())
    }

    /// The channel to every replica of `service`, ready or not.
    pub(crate) fn all_replicas(&self, service: Party) -> Result<Channel> {
        self.channels(service)?.all.clone().map_err(Error::File)
    }

    fn ready_replicas(&self, service: Party) -> Result<Channel> {
        self.channels(service)?.ready.clone().map_err(Error::File)
    }

    fn channels(&self, service: Party) -> Result<&ServiceChannels> {
        self.services.get(&service).ok_or(Error::NoAddress(service))
    }
}
