{{ include "quorate.role" (list . "relayer") }}
