signals: {}
