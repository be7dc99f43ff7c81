// SPDX-License-Identifier: GPL-2.0-only
/*
 * Polling the pages that came back pinned, since Linux does not say when it lets go.
 */
#include <linux/module.h>

#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/source/pinned.h"

/* I/O ends soon, and an importer may never let go, so the polls get further apart. */
#define FIRST_POLL	1
#define SLOWEST_POLL	(HZ / 2)

/* Jiffies until the next poll, under the tree lock. While not 0, the polling holds the module. */
static int poll_delay;

static void poll_pins(struct work_struct *work)
{
	int delay = 0;

	ut_lock(&ut_core);
	if (ut_pins_poll(&ut_core))
		delay = min(2 * poll_delay, SLOWEST_POLL);
	poll_delay = delay;
	ut_unlock(&ut_core);

	if (delay)
		queue_delayed_work(ut_core.upkeep, to_delayed_work(work), delay);
	else
		module_put(THIS_MODULE);
}

static DECLARE_DELAYED_WORK(pin_work, poll_pins);

/* Starts the polling, unless it is going on. Needs the tree lock. */
void ut_watch_pins(void)
{
	if (poll_delay)
		return;
	poll_delay = FIRST_POLL;
	__module_get(THIS_MODULE);
	queue_delayed_work(ut_core.upkeep, &pin_work, FIRST_POLL);
}
