//! The notices by which a node learns what the others have changed.

use std::sync::atomic::Ordering::Relaxed;

use postern_core::ports::cluster::{News, NoticeStore};
use postern_core::ports::store::Pending;
use postern_model::Timestamp;
use postern_model::cluster::Topic;

use super::Coordinator;

impl NoticeStore for Coordinator {
    fn last_notice(&self) -> Pending<i64> {
        self.pulse.run(|db| Ok(db.sql.first("SELECT coalesce(max(id), 0) FROM notices", &[])?.unwrap_or(0)))
    }

    fn news(&self, after: i64, limit: u32) -> Pending<News> {
        self.pulse.run(move |db| {
            let mut news = News { through: after, ..News::default() };
            db.sql.each(
                "SELECT coalesce(max(id), 0), NULL, NULL FROM events
                 UNION ALL (SELECT id, topic, name FROM notices WHERE id > ?1 ORDER BY id LIMIT ?2)",
                &[&after, &limit],
                &mut |row| {
                    let Some(topic) = row.get::<Option<String>>(1)? else {
                        return row.get(0).map(|cursor| news.last_cursor = cursor);
                    };
                    news.through = news.through.max(row.get(0)?);
                    // A later version may have more topics.
                    news.notices.push((Topic::from_name(&topic), row.get(2)?));
                    Ok(())
                },
            )?;
            Ok(news)
        })
    }

    fn notices_written(&self) -> u64 {
        self.membership.notices_written.load(Relaxed)
    }

    fn remove_notices(&self, before: Timestamp) -> Pending<()> {
        self.store
            .write(None, move |tx| tx.sql.execute("DELETE FROM notices WHERE created_at < ?1", &[&before]).map(drop))
    }
}
