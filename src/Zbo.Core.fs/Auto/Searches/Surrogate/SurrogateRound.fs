/// A round of the surrogate search: one batch of calls, or the end of its turn.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SurrogateRound

/// A brief turn ends after this many more values than there are variables without a gain.
[<Literal>]
let private Brief = 4

/// A gain of less than this share of the fall does not widen the trust region.
[<Literal>]
let private Noticeable = 1e-3

/// A plateau widens it up to this many widths, which matters where there are no bounds.
[<Literal>]
let private WidestPlateau = 10.0

/// Under noise the lowest value is the luckiest, so the answer is the visit whose modelled cost is lowest.
let private denoised (state: Surrogate) : Surrogate =
    let shared, observations, chart = state.Shared, Surrogate.observations state, Surrogate.chart state
    let centre = Surrogate.site state shared.Incumbent.Choice
    let explorer = Explorer.fitted true centre observations state.Explorer
    match Explorer.models centre observations explorer with
    | Some(posterior, toCost), constraints ->
        let predict = posterior [||]
        let judged (visit: Visit) =
            let site = Surrogate.site state visit.Choice
            let struct (mean, deviation) = predict site
            let breach = constraints |> Option.fold (fun _ own -> Acquisition.breach chart (own.Excesses site)) 0.0
            (breach, mean + deviation), { visit with Readings = Array.updateAt 0 (toCost mean) visit.Readings }
        let (breach, _), best = shared.Visited |> List.map judged |> List.minBy fst
        let answered = { shared with Incumbent = best; Admissible = if breach = 0.0 then Some best else None }
        { state with Shared = answered; Explorer = explorer }
    | None, _ -> state

let private proposals (context: Context) (state: Surrogate) : float[][] * Surrogate =
    let count = max 1 (int (min (float context.Layout.BatchSize) (Sampled.calls context state.Shared)))
    if state.Design.Length > 0 then
        let now, later = Array.splitAt (min count state.Design.Length) state.Design
        now, { state with Design = later }
    else
        let centre, observations =
            Surrogate.site state (Surrogate.centre state).Choice, Surrogate.observations state
        let isNoisy = not state.Shared.Fitted.Errors.Kind.IsExact
        let sites, explorer =
            Explorer.fitted isNoisy centre observations state.Explorer
            |> Explorer.propose
                (Surrogate.chart state, false)
                (centre, observations)
                (fun site -> state.Away.IsSome && Surrogate.isSettled state site)
                count
                context.Key
        // A box that rounding leaves only a few points has none untried, and the run must still reach its limit.
        (if sites.Length = 0 then [| centre |] else sites), { state with Explorer = explorer }

let private explore (context: Context) (previous: Surrogate) : Ask<Surrogate> =
    let sites, state = proposals (Context.part 0 context) previous
    let shared, choices = state.Shared, Array.map (Surrogate.choice state) sites
    let reseeds = Surrogate.reseeds context shared
    let visit (k: int) (x: float[]) =
        let seeds = if reseeds then [| Key.seed (Key.child (1 + k) context.Key) |] else shared.Space.Scenarios
        Sampled.at { shared with Space = { shared.Space with Scenarios = seeds } } x
    Ask.all (Array.mapi visit choices)
    |> Ask.map (fun found ->
        let visits, lost = Array.choose id found, Dense.indicesOf (found |> Array.map Option.isNone)
        let recorded, merit = Sampled.record visits shared, Sampled.merit shared
        let lowest = Array.minBy merit (Array.append [| Surrogate.centre state |] visits)
        let next = {
            state with
                Shared = recorded
                Lost = [ for k in lost -> choices[k] ] @ state.Lost
                Away =
                    if merit lowest > merit recorded.Incumbent || (reseeds && state.Away.IsSome) then
                        Some lowest
                    else
                        None
        }
        let gain = merit (Surrogate.centre state) - merit lowest
        let isLevel =
            visits.Length > 0
            && visits |> Array.forall (fun one -> one.Readings = (Surrogate.centre state).Readings)
        let isEncouraging =
            (isLevel && state.Explorer.Radius < WidestPlateau)
            || gain > Noticeable * (shared.Top - Sampled.value shared.Incumbent)
        let count = sites.Length
        let answered = if reseeds then denoised next else next
        if previous.Design.Length > 0 then
            answered
        else
            {
                answered with
                    Barren = if gain > state.Worth then 0 else state.Barren + count
                    Explorer = Explorer.told (Surrogate.chart state) count isEncouraging answered.Explorer
            })

/// One iteration. Where calls are many or ψ has looked smooth, a turn is brief. Otherwise the search goes on until the
/// calls run out, and only a new best point at which ψ is smooth goes to the interpolation.
let run (context: Context) (state: Surrogate) : Ask<Progress<Surrogate> option> =
    let shared, round = state.Shared, state.Shared.Space.Split + Brief
    // The interpolation's last check takes two calls for each variable.
    let isRugged =
        shared.Turns.IsRugged
        || context.Exploration.IsToTheEnd
        || Sampled.calls context shared < 2.0 * float round
    let isBrief = context.Exploration.IsBriefly || (shared.HasSlopes && not isRugged)
    let handedBack (own: Surrogate) =
        Stopped(own, Claim.stuck [ Unpolished ])
    if Scales.hasRunOff context.Task shared.Incumbent.Choice then
        Done(Stopped(state, Claim.stuck [ Runaway ]))
    elif not (Explorer.isShrunk state.Explorer || (isBrief && state.Barren >= round)) then
        explore context state |> Ask.map Going
    elif isBrief then
        Done(handedBack state)
    elif
        Surrogate.hasGained state
        && Surrogate.canInterpolate context shared
        && not (Surrogate.reseeds context shared)
    then
        SmoothTest.run Poll.Middle context.Key shared
        |> Ask.map (fun (tested, isSmooth) ->
            let next = { state with Shared = tested }
            if isSmooth then handedBack next else Going(Surrogate.reopened next))
    else
        Done(Going(Surrogate.reopened state))
    |> Ask.map Some

/// The search as the referee sees it. The interpolation's multipliers hold only where it left off.
let candidate (context: Context) (state: Surrogate) : Candidate =
    let own = SampledCandidate.candidate context state.Shared
    let hints (level: Level) =
        if state.HasMoved || Surrogate.hasGained state then
            { own.Hints level with Multipliers = None }
        else
            own.Hints level
    {
        own with
            Described = {
                own.Described with
                    Strategy = "surrogate"
                    Parameters = [ "TrustRadius", state.Explorer.Radius * Sample.medianOr 0.0 state.Widths ]
            }
            Hints = hints
    }
