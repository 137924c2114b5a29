"""EtherCAT (clause 3): a master on pysoem, and software slaves."""
