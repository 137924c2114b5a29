# ASSUMED. The layouts of telegram 013, of Part 3 (data sets) and of Part 5 (SPC, except 202) are
# not in the documents that this driver was written from. These are guesses, modelled on Part 4
# and on Netstal's quality data telegrams. No machine has confirmed them.
#
# To correct them, copy the entries that differ into a file of your own, and name it in the
# device's `layouts` key. Fields stand in the order of their bytes, from byte 05:
#
#   N4       a number of 4 digits        A12      text of 12 characters
#   B36      up to 36 bytes, last only   6 x A6   six places, last only
#   N1 = 0   a field of your own, with the value to send; it is ignored in an answer

telegrams:
  # Part 2
  preset_counters:
    number: 013
    fields: {finished_lots: N12, parts_in_lot: N12, reject_parts: N6}

  # Part 3. A transfer is opened with 021, whichever side wanted it.
  ask_transfer: {number: 020}                                         # after 100 020
  wanted_transfer: {number: 120, fields: {operation: N1, name: A12}}
  open_transfer: {number: 021, fields: {operation: N1, name: A12}}
  open_ack: {number: 121, fields: {accepted: N1}}
  ask_block: {number: 022, fields: {block: N4}}                       # from the machine
  block: {number: 122, fields: {block: N4, data: B36}}
  last_block: {number: 125, fields: {block: N4}}                      # that block does not exist
  load_block: {number: 023, fields: {block: N4, data: B36}}           # to the machine
  close_transfer: {number: 025, fields: {block: N4}}                  # the number of blocks
  answer_transfer: {number: 024, fields: {accepted: N1}}              # a query, an erase, a refusal
  block_ack: {number: 124, fields: {accepted: N1}}                    # answers 023, 024 and 025

  # Part 5
  set_mode:
    number: 200
    fields: &mode {polling: N1, sampling: N1, sample_size: N2, interval: N5}
  mode: {number: 300, fields: *mode}
  select_parameters:
    number: 201
    fields: &group {group: N1, parameters: 6 x N2}
  parameters: {number: 301, fields: *group}
  sampling_ack: {number: 302, fields: {accepted: N1}}
  take_sample: {number: 203}
  sample_ack: {number: 303, fields: {accepted: N1}}
  ask_sample: {number: 204, fields: {group: N1, cycle: N2, last: N1}}  # Netstal: `last` is byte 08
  sample: {number: 304, fields: {group: N1, cycle: N2, values: 6 x A6}}
  ask_mode: {number: 206}
  ask_parameters: {number: 207, fields: {group: N1}}
  no_information: {number: 306, fields: {accepted: N1}}

codes:
  # `operation`, as the machine sees it
  load: 1
  save: 2
  query: 3
  erase: 4
  first_block: 0
  # `polling` and `sampling`; Netstal's manual hints at these three
  announce_samples: 1
  sample_by_cycles: 3
  sample_on_request: 4
  first_group: 1
  last_group: 2
  first_cycle: 1
