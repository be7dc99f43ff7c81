// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking an interrupt, signalling it, and keeping it masked until it is acknowledged.
 */
#include <linux/interrupt.h>
#include <linux/slab.h>

#include "untyped/compat.h"
#include "untyped/device/line.h"

static void fire(struct ut_line *line)
{
	struct ut_cap *target = line->target;

	if (!line->shared)
		disable_irq_nosync(line->irq);
	line->fired = true;
	if (target)
		target->object->type->signal(target->object, target->badge);
	else
		ut_eventfd_signal(line->eventfd);
}

static irqreturn_t line_interrupt(int irq, void *data)
{
	struct ut_line *line = data;
	unsigned long flags;

	if (line->shared && !line->hw->bus->mask_if_raised(line->hw))
		return IRQ_NONE;

	spin_lock_irqsave(&line->lock, flags);
	if (line->eventfd && !line->wired)
		ut_eventfd_signal(line->eventfd);
	else if ((line->target || line->eventfd) && !line->fired)
		fire(line);
	spin_unlock_irqrestore(&line->lock, flags);
	return IRQ_HANDLED;
}

/* Masks or unmasks at the device, which a message has no need of. */
static void set_wire(struct ut_line *line, bool unmasked)
{
	if (line->wired && line->hw->bus->set_line)
		line->hw->bus->set_line(line->hw, unmasked);
}

/*
 * Takes either @target, a Notification capability that is not reaped before
 * ut_line_disconnect(), or the caller's reference on @eventfd.
 */
void ut_line_connect(struct ut_line *line, struct ut_cap *target, struct eventfd_ctx *eventfd)
{
	spin_lock_irq(&line->lock);
	line->target = target;
	line->eventfd = eventfd;
	set_wire(line, true);
	if (!line->shared)
		enable_irq(line->irq);
	spin_unlock_irq(&line->lock);
}

/* Masks a connected line. On return, the handler no longer looks at its target. */
void ut_line_disconnect(struct ut_line *line)
{
	struct eventfd_ctx *eventfd = line->eventfd;

	spin_lock_irq(&line->lock);
	if (!line->shared && !line->fired)
		disable_irq_nosync(line->irq);
	set_wire(line, false);
	line->target = NULL;
	line->eventfd = NULL;
	line->fired = false;
	spin_unlock_irq(&line->lock);

	if (eventfd) {
		ut_eventfd_signal(eventfd);
		eventfd_ctx_put(eventfd);
	}
}

/* Unmasks a line that has fired. One that has been disconnected since stays masked. */
void ut_line_acknowledge(struct ut_line *line)
{
	spin_lock_irq(&line->lock);
	if (line->fired && line->shared)
		set_wire(line, true);
	else if (line->fired)
		enable_irq(line->irq);
	line->fired = false;
	spin_unlock_irq(&line->lock);
}

/* No line may be taken. */
void ut_lines_release(struct ut_hardware *hw)
{
	struct ut_lines *lines = &hw->lines;
	u32 i;

	if (!lines->kind)
		return;
	for (i = 0; i < lines->count; i++)
		if (lines->line[i].irq)
			free_irq(lines->line[i].irq, &lines->line[i]);
	if (lines->kind != UT_PART_LINE)
		hw->bus->disable_vectors(hw);
	kvfree(lines->line);
	lines->line = NULL;
	lines->kind = 0;
	lines->count = 0;
}

static int enable_lines(struct ut_hardware *hw, u32 kind, u32 count)
{
	struct ut_line *line = kvcalloc(count, sizeof(*line), GFP_KERNEL_ACCOUNT);
	struct ut_lines *lines = &hw->lines;
	int ret;
	u32 i;

	if (!line)
		return -ENOMEM;
	ret = kind == UT_PART_LINE ? 0 : hw->bus->enable_vectors(hw, kind, count);
	if (ret) {
		kvfree(line);
		return ret;
	}

	for (i = 0; i < count; i++) {
		line[i].hw = hw;
		line[i].wired = kind == UT_PART_LINE;
		line[i].shared = line[i].wired && hw->shares_line;
		spin_lock_init(&line[i].lock);
	}
	lines->line = line;
	lines->kind = kind;
	lines->count = count;
	return 0;
}

static int request_line(struct ut_line *line, u32 index)
{
	struct ut_hardware *hw = line->hw;
	int irq = hw->bus->irq(hw, hw->lines.kind, index), ret;

	if (irq < 0)
		return irq;
	/* Without IRQF_PROBE_SHARED, finding that a driver has the line would dump a trace. */
	ret = request_irq(irq, line_interrupt,
			  IRQF_PROBE_SHARED | (line->shared ? IRQF_SHARED : IRQF_NO_AUTOEN),
			  UT_DRIVER_NAME, line);
	if (!ret)
		line->irq = irq;
	return ret;
}

/**
 * ut_line_request() - get an interrupt ready to be connected
 * @call: for the error
 * @hw: the device. If it has another @kind or @count, none of those is taken.
 * @kind: an &enum ut_part_kind that it has
 * @count: how many of that kind to enable
 * @index: which of those
 *
 * Return: the line, or an ERR_PTR.
 */
struct ut_line *ut_line_request(struct ut_call *call, struct ut_hardware *hw, u32 kind, u32 count,
				u32 index)
{
	struct ut_lines *lines = &hw->lines;
	int ret = 0;

	if (hw->pauses)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "%s is being reset; try again",
				       ut_hardware_name(hw)));
	if (lines->kind != kind || lines->count != count) {
		ut_lines_release(hw);
		ret = enable_lines(hw, kind, count);
	}
	if (!ret && !lines->line[index].irq)
		ret = request_line(&lines->line[index], index);

	if (ret == -ENOMEM)
		ret = ut_fail_linux(call, "an interrupt");
	else if (ret == -EBUSY)
		ret = ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			      "a driver has that interrupt; see /proc/interrupts");
	else if (ret)
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			      "this machine cannot give %s %u of those interrupts (%pe)",
			      ut_hardware_name(hw), count, ERR_PTR(ret));
	return ret ? ERR_PTR(ret) : &lines->line[index];
}
