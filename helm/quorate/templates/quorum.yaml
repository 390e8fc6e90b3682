{{ include "quorate.role" (list . "quorum") }}
