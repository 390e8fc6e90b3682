{{ include "quorate.role" (list . "party") }}
