// SPDX-License-Identifier: MIT
/*
 * How types, rights, slots and PCI addresses are written.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

const char *ut_type_name(unsigned int type)
{
	static const char * const names[] = {
		[UT_TYPE_EMPTY]		= "empty",
		[UT_TYPE_UNTYPED]	= "untyped",
		[UT_TYPE_FRAME]		= "frame",
		[UT_TYPE_MO]		= "mo",
		[UT_TYPE_CNODE]		= "cnode",
		[UT_TYPE_VSPACE]	= "vspace",
		[UT_TYPE_ENDPOINT]	= "endpoint",
		[UT_TYPE_NOTIFICATION]	= "notification",
		[UT_TYPE_TCB]		= "tcb",
		[UT_TYPE_SCHED_CONTEXT]	= "sched-context",
		[UT_TYPE_IRQ_HANDLER]	= "irq-handler",
		[UT_TYPE_IO_PORT]	= "io-port",
		[UT_TYPE_LOAN]		= "loan",
		[UT_TYPE_GRANT]		= "grant",
		[UT_TYPE_DEVICE]	= "device",
		[UT_TYPE_DMA]		= "dma",
	};

	return type < COUNT_OF(names) ? names[type] : NULL;
}

const char *ut_resource_name(unsigned int resource)
{
	static const char * const names[] = {
		[UT_RESOURCE_NONE]	= "none",
		[UT_RESOURCE_UNTYPED]	= "untyped",
		[UT_RESOURCE_BUDGET]	= "budget",
		[UT_RESOURCE_POOL]	= "pool",
		[UT_RESOURCE_PMM]	= "pmm",
		[UT_RESOURCE_SLOTS]	= "slots",
		[UT_RESOURCE_LINUX]	= "linux",
		[UT_RESOURCE_RUN]	= "run",
	};

	return resource < COUNT_OF(names) ? names[resource] : NULL;
}

const char *ut_right_name(unsigned int right)
{
	static const char * const names[] = {
		"read", "write", "execute", "grant", "retype", "phys", "pin",
	};

	for (unsigned int bit = 0; bit < COUNT_OF(names); bit++)
		if (right == 1U << bit)
			return names[bit];
	return NULL;
}

char *ut_rights_format(unsigned int rights, char *text, size_t size)
{
	size_t length = 0;

	snprintf(text, size, "none");
	for (unsigned int right = 1; right & UT_RIGHTS_ALL; right <<= 1)
		if (rights & right && length < size)
			length += snprintf(text + length, size - length, "%s%s",
					   length ? "," : "", ut_right_name(right));
	return text;
}

char *ut_slot_format(__u64 slot, char *text, size_t size)
{
	unsigned int path[64 / UT_INDEX_BITS + 1], depth = 0;
	size_t length = 0;

	if (slot == UT_SELF || slot == UT_NO_CAP) {
		snprintf(text, size, slot == UT_SELF ? "self" : "none");
		return text;
	}
	do {
		path[depth++] = slot & ((1U << UT_INDEX_BITS) - 1);
		slot >>= UT_INDEX_BITS;
	} while (slot--);
	while (depth-- && length < size)
		length += snprintf(text + length, size - length, "%s%u", length ? ":" : "",
				   path[depth]);
	return text;
}

/* Reads a hexadecimal number that is followed by @end, and steps over both. */
static bool take_field(const char **text, char end, __u32 max, __u32 *value)
{
	size_t digits = strspn(*text, "0123456789abcdefABCDEF");

	if (!digits || digits > 8 || (*text)[digits] != end)
		return false;
	*value = strtoul(*text, NULL, 16);
	*text += digits + 1;
	return *value <= max;
}

int ut_pci_parse(const char *text, struct ut_pci_address *pci)
{
	bool has_domain = strchr(text, ':') != strrchr(text, ':');
	__u32 domain = 0, bus, device, function;
	const char *next = text;

	if ((has_domain && !take_field(&next, ':', UINT32_MAX, &domain)) ||
	    !take_field(&next, ':', 0xff, &bus) || !take_field(&next, '.', 0x1f, &device) ||
	    !take_field(&next, '\0', 7, &function))
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"'%.32s' is not a PCI address such as 0000:00:04.0", text);
	*pci = (struct ut_pci_address){ domain, bus, device, function, 0 };
	return 0;
}

char *ut_pci_format(const struct ut_pci_address *pci, char *text, size_t size)
{
	snprintf(text, size, "%04x:%02x:%02x.%x", pci->domain, pci->bus, pci->device,
		 pci->function);
	return text;
}
