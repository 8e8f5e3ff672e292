# No callbacks of your own. Several are a list: callbacks=[early_stopping,lr_monitor].
{}
