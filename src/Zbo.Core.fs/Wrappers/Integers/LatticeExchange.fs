/// The exchange loop among integers. Points are valued against the y that have mattered so far, and a point may lead
/// only once it has met them all. In a worst case it must also have withstood a search for others.
[<RequireQualifiedAccess>]
module internal Zbo.Core.LatticeExchange

/// The best point at its true worst case, with the peaks there as rivals. The first step of its own run finds those.
let private challenged (context: Context) (best: Entry) (state: LatticeState) : Ask<Entry option * Scenarios> =
    ask {
        let! run = LocalRun.step (Context.allowance Briefly context.Left context) best.Polish
        let scenarios = LatticeSteps.withRivals context (LocalRun.known run).Found.Rivals state.Scenarios
        let! valued = Entry.trial context scenarios (Entry.choice best) [| (LocalRun.answer run).Y |]
        let entry (found: Trial) = { best with Valued = found; Polish = { run with Spent = 0.0 }; Against = None }
        return Option.map entry valued, scenarios
    }

/// Values the best point again, or challenges it, until the one that leads needs neither.
let rec upheld (task: LatticeTask) (context: Context) (state: LatticeState) : Ask<LatticeState> =
    let replace (best: Entry) (found: Entry option, scenarios: Scenarios) =
        LatticeSteps.ranked task context (Option.toList found @ state.Entries.Tail) {
            state with
                Scenarios = scenarios
                Unanswered = History.failures [| Entry.choice best |] [| found |] @ state.Unanswered
        }
        |> upheld task (Context.part 0 context)
    match state.Polishing, state.Entries with
    | None, best :: _ when best.Against |> Option.exists ((>) state.Scenarios.Revision) ->
        Entry.take (task, Context.part 1 context, state.Scenarios) best.Models (Entry.choice best, best.Valued.Reply)
        |> Ask.bind (fun found -> replace best (found, state.Scenarios))
    | None, best :: _ when best.Against.IsSome && context.Layout.IsWorstCase && ZeroSum.fits context ->
        challenged (Context.part 1 context) best state |> Ask.bind (replace best)
    | _ -> Done state
