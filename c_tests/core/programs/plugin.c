/* With the tables of the core's tests and the static library, this makes a plug-in. */

/* More than the loader keeps in reserve for plug-ins whose storage has to be at a fixed offset. */
_Thread_local char plugins_own_storage[8192];
