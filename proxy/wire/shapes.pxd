from .message cimport Message
from .reader cimport Reader
from .templates cimport marked
from .writer cimport scratch
