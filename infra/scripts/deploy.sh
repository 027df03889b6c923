#!/usr/bin/env bash
# Deploys the packaged functions: deploy.sh STACK [Name=value ...] -- [options of `sam deploy`]
set -euo pipefail

sam=${SAM:-.tools/sam/bin/sam}
stack=$1
shift
parameters=()
while [ "$1" != -- ]; do
  parameters+=("$1")
  shift
done
shift

fail() {
  echo "$1" >&2
  exit 1
}

# The options that say which account and region are meant.
place=()
config=(samconfig.*)
previous=
for option in "$@"; do
  case $previous in --region | --profile | --config-env | --config-file) place+=("$previous" "$option") ;; esac
  case $option in --region=* | --profile=* | --config-env=* | --config-file=*) place+=("$option") ;; esac
  case $previous=$option in --config-file=* | *=--config-file=*) config=("${option#--config-file=}") ;; esac
  previous=$option
done

# One list of parameters replaces another, so nothing can be added to a list among the options or in SAM's own file.
can_add=false
if [[ $* == *--parameter-overrides* ]]; then
  overrides=$*
elif [ ${#parameters[@]} = 0 ] && grep -qs parameter_overrides "${config[@]}"; then
  overrides=$(grep -hv '^ *#' "${config[@]}")
else
  overrides=${parameters[*]-} can_add=true
fi

# Whether the overrides name a parameter, in any of SAM's spellings. It leaves the value's first word in `value`.
given() {
  local pattern="(^|[^[:alnum:]])$1(,ParameterValue)? *[=:][ \"'\\]*([[:alnum:]_]*)"
  [[ $overrides =~ $pattern ]] && value=${BASH_REMATCH[3]}
}

is_new() {
  local answer
  answer=$("$sam" list stack-outputs --stack-name "$stack" ${place[@]+"${place[@]}"} 2>&1) && return 1
  # Either the stack does not exist, or its first change set was never run and its outputs do not.
  [[ $answer == *"not exist"* ]] || fail "Cannot tell whether the stack $stack exists: $answer"
}

choose_lock_mode() {
  local days=400 mode
  if given AuditRetentionDays; then days=$value; fi
  cat >&2 << END
The stack $stack is new. Each part of its audit archive is locked for $days days (AuditRetentionDays), in one of two modes:
  COMPLIANCE  Nobody can delete it or its bucket until then, not even the account's root user. For production.
  GOVERNANCE  Whoever has s3:BypassGovernanceRetention can delete it. For a trial.
END
  { $can_add && [ -t 0 ]; } ||
    fail "Nothing was deployed. Add ArchiveLockMode=COMPLIANCE or ArchiveLockMode=GOVERNANCE to your parameters."
  until [[ ${mode-} =~ ^(COMPLIANCE|GOVERNANCE)$ ]]; do
    read -r -p "Type COMPLIANCE or GOVERNANCE: " mode || fail "Nothing was deployed."
    mode=$(tr '[:lower:]' '[:upper:]' <<< "$mode")
  done
  parameters+=("ArchiveLockMode=$mode")
}

architecture=$("$(dirname "$0")/architecture.sh" target/lambda)
if given Architecture; then
  [ "$value" = "$architecture" ] || fail "Architecture is $value, but the functions were built for $architecture."
elif $can_add; then
  parameters+=("Architecture=$architecture")
elif [ "$architecture" != x86_64 ]; then
  fail "The functions were built for $architecture. Add Architecture=$architecture to your parameter overrides."
fi

# The template's defaults are what existing stacks expect, and those keep what they have.
if ! { given ArchiveLockMode && given AuthorizerAudience; } && is_new; then
  given ArchiveLockMode || choose_lock_mode
  # The default lets every client's token through.
  if ! given AuthorizerAudience; then
    if $can_add; then
      parameters+=(AuthorizerAudience=aegis)
    else
      echo "Add AuthorizerAudience=aegis to your parameter overrides." >&2
    fi
  fi
fi

exec "$sam" deploy --template-file template.yaml --stack-name "$stack" --resolve-s3 \
  --capabilities CAPABILITY_IAM --confirm-changeset --no-fail-on-empty-changeset \
  ${parameters[@]+--parameter-overrides "${parameters[@]}"} "$@"
