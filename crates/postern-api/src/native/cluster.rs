//! The nodes of a cluster, and which has each session.

use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use postern_model::Timestamp;
use postern_model::cluster::{LEADER, NodeId};
use postern_model::session::{SessionId, SessionStatus};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Api;
use crate::error::ApiResult;
use crate::input::{Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![cluster_status => gateway(StatsRead)]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Wanted {
    /// Only that node's sessions.
    node_id: Option<String>,
    /// Of sessions, 1 to 1000. The default is 100.
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ClusterStatus {
    /// When it is not, there are no nodes and no sessions here.
    enabled: bool,
    /// The node that answers.
    node_id: Option<NodeId>,
    /// Oldest first.
    nodes: Vec<ClusterNode>,
    /// One page of them, oldest first.
    sessions: Vec<ClusterSession>,
    /// Of the sessions that were asked for.
    total: usize,
    /// Sessions that are between two nodes.
    unassigned: usize,
    /// `up` or `down`, as the node that answers sees it. Null without `REDIS_URL`.
    redis: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ClusterNode {
    id: NodeId,
    url: String,
    version: String,
    /// `up`, `leaving`, or `silent` when it has missed its last heartbeats.
    state: &'static str,
    /// Whether it looks after what belongs to no session.
    is_lead: bool,
    sessions: usize,
    /// Of its sessions.
    ready: usize,
    joined_at: Timestamp,
    /// Its last heartbeat.
    seen_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ClusterSession {
    id: SessionId,
    name: String,
    status: SessionStatus,
    node_id: Option<NodeId>,
}

/// Show the nodes, and which has each session
#[utoipa::path(get, path = "/api/cluster", tag = "Health", params(Wanted), responses((status = OK, body = ClusterStatus)))]
async fn cluster_status(State(api): State<Api>, Query(wanted): Query<Wanted>) -> ApiResult<Json<ClusterStatus>> {
    const SILENT_AFTER_MS: u128 = 3000;
    let page = page(wanted.limit, wanted.offset, 100, 1000)?;
    let redis = api.gateway.shared_cache.as_ref().map(|cache| if cache.is_up() { "up" } else { "down" });
    let Some(cluster) = &api.gateway.cluster else { return Ok(Json(ClusterStatus { redis, ..Default::default() })) };
    api.gateway.catch_up().await?;
    let (nodes, lead) = (cluster.nodes().await?, cluster.holder_id(&LEADER.into()));
    let (mut sessions, mut counts) = (Vec::new(), HashMap::<_, (usize, usize)>::new());
    for session in api.gateway.sessions.list().into_iter().map(|view| view.session) {
        let (node_id, status) = (cluster.holder_id(&session.id), session.state.status);
        let (all, ready) = counts.entry(node_id.clone()).or_default();
        (*all, *ready) = (*all + 1, *ready + usize::from(status == SessionStatus::Ready));
        if wanted.node_id.as_deref().is_none_or(|wanted| node_id.as_ref().is_some_and(|id| id.as_str() == wanted)) {
            sessions.push(ClusterSession { id: session.id, name: session.name, status, node_id });
        }
    }
    // All of these times are the database's, so they are compared with each other.
    let latest = nodes.iter().map(|node| node.seen_at).max().unwrap_or_default();
    let nodes = nodes.into_iter().map(|node| {
        let (sessions, ready) = counts.get(&Some(node.id.clone())).copied().unwrap_or_default();
        let state = match node.is_leaving {
            _ if latest.since(node.seen_at).as_millis() > SILENT_AFTER_MS => "silent",
            true => "leaving",
            false => "up",
        };
        let (is_lead, joined_at, seen_at) = (lead.as_ref() == Some(&node.id), node.joined_at, node.seen_at);
        ClusterNode {
            id: node.id,
            url: node.url,
            version: node.version,
            state,
            is_lead,
            sessions,
            ready,
            joined_at,
            seen_at,
        }
    });
    Ok(Json(ClusterStatus {
        enabled: true,
        node_id: cluster.node_id(),
        nodes: nodes.collect(),
        total: sessions.len(),
        sessions: sessions.into_iter().skip(page.offset as usize).take(page.limit as usize).collect(),
        unassigned: counts.get(&None).map_or(0, |(all, _)| *all),
        redis,
    }))
}
