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

# The options that say which account and region are meant.
place=()
previous=
for option in "$@"; do
  case $previous in --region | --profile | --config-env | --config-file) place+=("$previous" "$option") ;; esac
  case $option in --region=* | --profile=* | --config-env=* | --config-file=*) place+=("$option") ;; esac
  previous=$option
done

is_new() {
  local answer
  answer=$("$sam" list stack-outputs --stack-name "$stack" ${place[@]+"${place[@]}"} 2>&1) && return 1
  # Either the stack does not exist, or its first change set was never run and its outputs do not.
  [[ $answer == *"not exist"* ]] && return 0
  echo "Cannot tell whether the stack $stack exists: $answer" >&2
  exit 1
}

# The template's default lets every client's token through, as existing stacks expect. They keep what they have.
if [[ "${parameters[*]-} $*" != *AuthorizerAudience* ]] && is_new; then
  if [[ $* == *--parameter-overrides* ]] || { [ ${#parameters[@]} = 0 ] && grep -qs parameter_overrides samconfig.*; }; then
    # One list of parameters would replace the other.
    grep -qs AuthorizerAudience samconfig.* || echo "Add AuthorizerAudience=aegis to your parameter overrides." >&2
  else
    parameters+=(AuthorizerAudience=aegis)
  fi
fi

exec "$sam" deploy --template-file template.yaml --stack-name "$stack" --resolve-s3 \
  --capabilities CAPABILITY_IAM --confirm-changeset --no-fail-on-empty-changeset \
  ${parameters[@]+--parameter-overrides "${parameters[@]}"} "$@"
