/// Putting the wrappers together, into the scheme that suits a problem's variables.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Composed

/// Variables as log scales take them. All but the real ones keep their own values.
let private onScales (variables: Variable[]) : Variable[] =
    variables
    |> Array.map (fun one -> if one.Takes.IsReal then one else { one with Takes = Real; IsLogarithmic = false })

/// Variables as a search within the log scales sees them.
let private withinScales (variables: Variable[]) : Variable[] =
    variables |> Array.map (fun one -> if one.Takes.IsReal then Logarithms.linear one else one)

/// The scheme that `create` makes, on the log scales and with one cost if the layout has one. A solver's y is data.
let scaled (create: Problem -> Scheme<obj>) (layout: Layout) (problem: Problem) (variables: Variables) : Scheme<obj> =
    Problem.check problem
    Variables.check layout problem variables
    let stated = if layout.HasLowerCost then variables else { variables with Followers = [||] }
    let own =
        if
            Array.append stated.Leaders stated.Followers
            |> Array.exists (fun one -> one.IsLogarithmic && one.Takes.IsReal)
        then
            Logarithms.scheme
                (onScales (Variables.leaders problem stated), onScales (Variables.followers problem stated))
                create
                problem
        else
            create problem
    if layout.IsWorstCase then OneCost.scheme own else own

/// The budget of a run that was given none. One that searches a whole box gets the global search's.
let defaultBudget (isGlobal: bool) (layout: Layout) (problem: Problem) (variables: Variables) : int64 =
    let context = Context.create (Goal.Minimum, None) layout problem (Key.ofSeed 0)
    if isGlobal || Variables.isNested layout variables || (layout.IsWorstCase && ZeroSum.fits context) then
        Global.defaultBudget problem
    else
        Problem.defaultBudget problem

/// The search for x, within the log scales: on the lattice if there is one, and else Auto or the global search.
let private search
    (settings: AutoSettings, isGlobal: bool, key: Key)
    (lattice: Variable[] option, earlier: Recalled list)
    (layout: Layout)
    (problem: Problem)
    : Scheme<obj> =
    let informed (context: Context) =
        match earlier |> List.choose (_.Read >> Array.tryHead) with
        | [] -> { context with Earlier = earlier }
        | values -> { context with Earlier = earlier; Fallen = values.Head - List.min values }
    let searching (isGlobal: bool) (role: Role) (given: Problem) (key: Key) =
        let isWanted = isGlobal || layout.IsWorstCase
        let isAnswering = settings.Goal.IsResponse
        // The follower's best answer in its whole box is what a search finds with x held.
        let isHeld = isAnswering && isWanted && ZeroSum.fits (Auto.context settings layout given key)
        let aim, own = if isHeld then Auto.defaults, Problem.held given else settings, given
        if isGlobal && (isHeld || not isAnswering) then
            Global.scheme aim layout own key
        else
            // A worst case is restated in other variables.
            Exchange.orAuto {
                (if layout.IsWorstCase then id else informed) (Auto.context aim layout own key) with
                    Role = role
            }
    match lattice, settings.Goal with
    | None, _ -> searching isGlobal Whole problem key
    | _, Goal.Hypergradient ->
        raise (System.ArgumentException "ψ has no gradient along an integer, a listed value or a choice.")
    | Some own, Goal.Response ->
        searching isGlobal Whole (Lattice.held own (problem.StartX, problem.StartY) problem) key
    | Some own, Goal.Minimum ->
        informed (Auto.context settings layout problem key)
        |> Integers.scheme (own, isGlobal) (searching (isGlobal && layout.HasLowerCost))

/// Auto or the global search, for variables of any kind, with what is known of ψ from before.
let auto
    (settings: AutoSettings)
    (isGlobal: bool)
    (layout: Layout)
    (problem: Problem, earlier: Recalled list)
    (key: Key)
    (variables: Variables)
    : Scheme<obj> =
    let leaders, isNested = lazy (Variables.leaders problem variables), Variables.isNested layout variables
    let recalled =
        [
            for one in earlier ->
                {
                    one with
                        Where = Logarithms.inward (onScales leaders.Value) one.Where
                        IsMeasured = one.IsMeasured && not isNested
                }
        ]
        |> List.filter (_.Where >> Vec.isFinite)
    let ofX =
        search
            (settings, isGlobal, key)
            ((if Variables.hasIntegers variables then Some(withinScales leaders.Value) else None), recalled)
    let nested (own: Problem) =
        let leader = ofX (Nested.layout own layout)
        // What the leader's search would refuse is refused before any call.
        leader own |> ignore
        let starts =
            Admissible.anywhere
                (withinScales leaders.Value)
                own.XRegion
                (if settings.Goal.IsMinimum then Outset.Tries else 0)
                key
        Auto.context settings layout own key
        |> Nested.scheme
            {
                Search = leader
                Others = starts
                IsSampled = isGlobal && not (Variables.hasIntegers variables)
            }
            (withinScales (Variables.followers problem variables))
    scaled (if isNested then nested else ofX layout) layout problem variables
