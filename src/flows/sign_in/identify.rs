//! Who is this person? Answered within one organization only.

use super::trace::Attempt;
use super::vouched::Vouched;
use crate::flows::{Result, people};
use crate::model::address::fold;
use crate::model::connection::Connection;
use crate::model::id::{self, UserId};
use crate::model::identity::Profile;
use crate::model::organization::Organization;
use crate::model::refusal::{Code, Refusal};
use crate::model::user::{Asserted, User};
use crate::store::{Tx, leavers, users};

const ACTOR: &str = "sign-in";
/// Longer values do not fit in an index.
const MAX_SUBJECT_BYTES: usize = 1024;

const GROUPS_UNKNOWN: &str = "This person's groups are unknown. An IdP leaves them out when there are too many: have it \
                              send only those that are assigned to the application, or provision them.";

/// Someone who may sign in.
pub(super) struct Admitted {
    /// `None` for one who is yet to be made.
    known: Option<User>,
    is_linked: bool,
}

/// Applies the identity rules. The caller holds the organization's lock.
pub(super) fn identify(
    tx: &mut Tx<'_>,
    org: &Organization,
    connection: &Connection,
    vouched: &Vouched,
    attempt: &mut Attempt,
) -> Result<Admitted> {
    let profile = &vouched.profile;
    check_subject(&profile.subject)?;
    let domain = check_domain(org, connection, profile.email.as_deref());
    attempt.check("domain", domain, "No e-mail address breaks the domain rule.")?;

    if profile.email_unverified {
        let harmless = check_unverified(tx, connection, profile)?;
        attempt.check("email_verified", harmless, "The address is unverified, and is not used to find a user.")?;
    }
    let linked = linked(tx, connection, &profile.subject)?;
    let is_linked = linked.is_some();
    let found = if is_linked { linked.into_iter().collect() } else { matching(tx, org, connection, profile, attempt)? };
    if let [only] = found.as_slice() {
        attempt.trace.user_id = Some(only.id.clone());
    }
    if !is_linked && found.iter().all(|user| !user.managed) {
        for name in [Some(&profile.subject), profile.email.as_ref()].into_iter().flatten() {
            if let Some(leaver) = leavers::named(tx, &org.id, name)? {
                return attempt.check("user", Err(inactive(&leaver)), "");
            }
        }
    }
    let how = match (is_linked, found.is_empty()) {
        (true, _) => "Known from an earlier sign-in.",
        (false, false) => "Matched in the organization's directory.",
        (false, true) => "Made at this first sign-in.",
    };
    let known = attempt.check("user", choose(found, org, connection), how)?;
    attempt.trace.warnings.extend(profile.groups.is_none().then(|| GROUPS_UNKNOWN.to_owned()));
    Ok(Admitted { known, is_linked })
}

/// Makes or updates the user, and notes the sign-in on them.
pub(super) fn record(tx: &mut Tx<'_>, connection: &Connection, vouched: &Vouched, admitted: Admitted) -> Result<User> {
    let (Admitted { known, is_linked }, profile) = (admitted, &vouched.profile);
    let mut user = known.clone().unwrap_or_else(|| User {
        external_id: Some(profile.subject.clone()),
        ..User::new(id::fresh(), connection.org_id.clone(), &profile.subject, tx.now)
    });
    if !user.managed {
        take_profile(&mut user, profile);
    }
    let changed = known.as_ref() != Some(&user);
    user.asserted = Asserted { profile: profile.clone(), attributes: vouched.attributes.clone() };
    user.last_login_at = Some(tx.now);
    if changed {
        user.updated_at = tx.now;
        users::save(tx, &user)?;
        people::emit(tx, if known.is_some() { "user.updated" } else { "user.created" }, ACTOR, &user);
    } else {
        users::record_login(tx, &user.id, &user.asserted)?;
    }
    if !is_linked {
        users::link(tx, &connection.id, &profile.subject, &user.id)?;
    }
    Ok(user)
}

/// Anyone may have typed an unverified address, so it must not be the subject, nor that of another user.
fn check_unverified(tx: &mut Tx<'_>, connection: &Connection, profile: &Profile) -> Result<Result<(), Refusal>> {
    let Some(email) = &profile.email else { return Ok(Ok(())) };
    let is_linked = users::linked(tx, &connection.id, &profile.subject)?.is_some();
    let by_subject = |user: &User| user.managed && user.names().any(|name| fold(name) == fold(&profile.subject));
    let mut holders = users::named(tx, &connection.org_id, email)?.into_iter();
    if fold(email) != fold(&profile.subject)
        && (is_linked || holders.all(|user| !user.email_trusted || by_subject(&user)))
    {
        return Ok(Ok(()));
    }
    let fix = "The provider's administrator has to verify this person's address there.";
    let refusal =
        Refusal::new(Code::EmailUnverified, "The provider has not verified an address that names a user.", fix);
    Ok(Err(refusal.expected("email_verified: true").actual(email)))
}

/// Where subjects are names, the directory can give one to someone else, and then the link must not outlive it.
fn linked(tx: &mut Tx<'_>, connection: &Connection, subject: &str) -> Result<Option<User>> {
    let Some(user) = users::linked(tx, &connection.id, subject)? else { return Ok(None) };
    let lost_name = user.managed && user.names().all(|name| fold(name) != fold(subject));
    if lost_name && users::named(tx, &user.org_id, subject)?.iter().any(|holder| holder.managed) {
        users::unlink(tx, &connection.id, subject)?;
        return Ok(None);
    }
    Ok(Some(user))
}

/// The directory's users match by any of their names. A user made at sign-in matches only by an address that the
/// organization owns: their subject means something only at the IdP that gave it.
fn matching(
    tx: &mut Tx<'_>,
    org: &Organization,
    connection: &Connection,
    profile: &Profile,
    attempt: &mut Attempt,
) -> Result<Vec<User>> {
    let (subject, email) =
        (fold(&profile.subject), profile.email.as_deref().filter(|_| !profile.email_unverified).map(fold));
    let mut named = users::named(tx, &org.id, &subject)?;
    if let Some(email) = email.as_ref().filter(|email| **email != subject) {
        named.extend(users::named(tx, &org.id, email)?);
    }
    named.sort_by(|one, other| one.id.cmp(&other.id));
    named.dedup_by(|one, other| one.id == other.id);

    let mut found = Vec::new();
    for user in named {
        let same_address = user.email_trusted && email.is_some() && user.email.as_deref().map(fold) == email;
        if user.managed {
            found.push(user);
        } else if same_address && email.as_ref().is_some_and(|email| org.settings.owns(email)) {
            // This IdP knows that user by another subject, so this is someone else, who got or took their address.
            let mut known = users::links(tx, &user.id)?.into_iter().filter(|(id, _)| id == connection.id.as_str());
            if known.all(|(_, known)| fold(&known) == subject && email.as_ref() == Some(&subject)) {
                found.push(user);
            } else {
                attempt.trace.warnings.push(format!("User {} has this address too, under another subject.", user.id));
            }
        }
    }
    Ok(found)
}

/// The one user who may sign in, or `None` if a new one may be made.
fn choose(mut found: Vec<User>, org: &Organization, connection: &Connection) -> Result<Option<User>, Refusal> {
    if found.len() > 1 {
        let ids: Vec<_> = found.iter().map(|user| user.id.as_str()).collect();
        let fix = "The customer's admin should make user names, external ids and e-mail addresses unique.";
        let refusal = Refusal::new(Code::UserAmbiguous, "More than one user matches this person.", fix);
        return Err(refusal.expected("one user").actual(ids.join(", ")));
    }
    match found.pop() {
        Some(user) if !user.active => Err(inactive(&user.id)),
        // The directory's address is the one that apps will get.
        Some(user) if user.managed => check_domain(org, connection, user.email.as_deref()).map(|()| Some(user)),
        None if !connection.settings.jit => {
            let fix = "The customer's admin should provision the person, or the operator can turn `jit` on.";
            let refusal = Refusal::new(Code::UserNotProvisioned, "No user matches this person.", fix);
            Err(refusal.expected("a user with this name, external id or e-mail address").actual("none"))
        }
        user => Ok(user),
    }
}

fn inactive(user: &UserId) -> Refusal {
    let fix = "The customer's admin can assign the person to the application again.";
    let refusal = Refusal::new(Code::UserInactive, "This user was deactivated or deleted.", fix);
    refusal.expected("an active user").actual(user.as_str())
}

pub(super) fn check_subject(subject: &str) -> Result<(), Refusal> {
    if subject.len() <= MAX_SUBJECT_BYTES && !subject.contains('\0') {
        return Ok(());
    }
    let refusal = Refusal::new(Code::TooLarge, "The subject cannot be stored.", "Have the IdP send a shorter one.");
    Err(refusal.expected(format!("at most {MAX_SUBJECT_BYTES} bytes")).actual(format!("{} bytes", subject.len())))
}

pub(super) fn check_domain(org: &Organization, connection: &Connection, email: Option<&str>) -> Result<(), Refusal> {
    let Some(email) = email.filter(|email| !connection.settings.allow_any_domain && !org.settings.owns(email)) else {
        return Ok(());
    };
    let fix = "The operator can add the domain to the organization, if it is the customer's, or set \
               `allow_any_domain` on the connection.";
    Err(Refusal::new(Code::DomainNotAllowed, "The e-mail address is outside the organization's domains.", fix)
        .expected(format!("an address at one of: {}", org.settings.domains.join(", ")))
        .actual(email))
}

/// What the IdP leaves out stays as it was.
pub(super) fn take_profile(user: &mut User, profile: &Profile) {
    if let Some(email) = &profile.email {
        user.user_name.clone_from(email);
        user.email_trusted = !profile.email_unverified;
    }
    let fields = [
        (&mut user.email, &profile.email),
        (&mut user.name, &profile.name),
        (&mut user.given_name, &profile.given_name),
        (&mut user.family_name, &profile.family_name),
    ];
    for (field, value) in fields.into_iter().filter(|(_, value)| value.is_some()) {
        field.clone_from(value);
    }
}
