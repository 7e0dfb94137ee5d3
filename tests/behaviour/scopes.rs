use crate::prelude::*;

#[test]
fn closing_a_scope_removes_its_own_and_its_childrens_handlers_only() {
    let (Rig { manager, log, .. }, drops) = (rig(), Drops::default());
    let (parent, sibling) = (manager.scope(), manager.scope());
    let (child, local) = (parent.scope(), parent.local_scope());
    let grandchild = child.scope();
    manager.on(log.handler::<Ping>("outside")).unwrap();
    sibling.on(log.handler::<Ping>("sibling")).unwrap();
    parent.register(drops.token()).unwrap();
    grandchild.register(drops.token()).unwrap();
    local.on(log.handler::<Ping>("local")).unwrap();
    assert!(!grandchild.is_closed() && !local.is_closed());

    parent.close();
    assert_eq!((manager.dispatch(Ping).delivered(), drops.count()), (2, 2));
    assert_eq!(log.take(), ["outside", "sibling"]);
    assert!(grandchild.is_closed() && local.is_closed() && !sibling.is_closed());
}

#[test]
fn dropping_a_child_leaves_its_parent() {
    let manager = DefaultEventManager::new();
    let parent = manager.scope();
    parent.on(|_: &Ping| {}).unwrap();
    parent.scope().on(|_: &Ping| {}).unwrap();
    assert_eq!(manager.dispatch(Ping).delivered(), 1);
}

#[test]
fn an_instance_that_moved_out_of_a_scope_stays_when_that_closes() {
    let (manager, listener) = (DefaultEventManager::new(), Arc::new(Drops::default().token()));
    let scope = manager.scope();
    scope.register(listener.clone()).unwrap();
    assert!(scope.unregister(&listener));
    manager.register(listener.clone()).unwrap();
    assert!(scope.register(listener).is_err());
    drop(scope);
    assert_eq!(manager.dispatch(Ping).delivered(), 1);
}

#[test]
fn a_closed_scope_refuses_handlers_and_children() {
    let manager = DefaultEventManager::new();
    let (scope, open) = (manager.scope(), manager.scope());
    scope.close();
    assert_mentions(scope.on(|_: &Ping| {}).unwrap_err(), &["scope is closed", "open a new scope"]);
    assert_eq!(scope.scope().scope().on(|_: &Ping| {}).unwrap_err(), RegisterError::ScopeClosed);
    block_on(scope.local_scope().run());

    manager.close();
    assert!(open.is_closed() && manager.scope().is_closed());
    assert_eq!(manager.scope().on(|_: &Ping| {}).unwrap_err(), RegisterError::Closed);
}
